* A bakery's plan for one day. The best profit is 337.
NAME          BAKERY
OBJSENSE
    MAX
ROWS
 N  profit
 L  flour
 L  oven
 L  hands
COLUMNS
    bread     profit    2.0   flour     0.5
    bread     oven      1.0   hands     1.0
    cake      profit    7.0   flour     0.4
    cake      oven      2.0   hands     5.0
    buns      profit    1.8   flour     0.2
    buns      oven      0.5   hands     1.0
RHS
    limit     flour    60.0   oven    125.0
    limit     hands   200.0
BOUNDS
 UP limit     buns     40.0
ENDATA
