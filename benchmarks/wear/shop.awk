# Prints SQL for shop.sql: TPC-C's New-Order and Payment in turn, with rows drawn uniformly.

# Our own generator, so that every awk gives the same transactions.
function draw(count) {
    state = (state * 48271) % 2147483647
    return 1 + state % count
}

function new_order(id, district,    lines, item, quantity) {
    lines = 4 + draw(11)
    printf "UPDATE district SET next_order = next_order + 1 WHERE id = %d;\n", district
    printf "INSERT INTO orders VALUES (%d, %d, %d, %d);\n", id, district, draw(30000), lines
    while (lines--) {
        item = draw(100000)
        quantity = draw(10)
        printf "UPDATE stock SET quantity = 10 + (quantity + 81 - %d) %% 91, sold = sold + %d WHERE id = %d;\n",
            quantity, quantity, item
        printf "INSERT INTO order_line SELECT %d, id, %d, substr(data, 1, 24) FROM stock WHERE id = %d;\n",
            id, quantity, item
    }
}

function payment(district,    customer, amount) {
    customer = draw(30000)
    amount = draw(5000)
    printf "UPDATE warehouse SET takings = takings + %d;\n", amount
    printf "UPDATE district SET takings = takings + %d WHERE id = %d;\n", amount, district
    printf "UPDATE customer SET balance = balance - %d, payments = payments + 1 WHERE id = %d;\n",
        amount, customer
    printf "INSERT INTO history VALUES (%d, %d, %d);\n", customer, district, amount
}

BEGIN {
    state = 1
    for (id = 1; id <= transactions; id++) {
        print "BEGIN;"
        if (id % 2)
            new_order(id, draw(10))
        else
            payment(draw(10))
        print "COMMIT;"
    }
}
