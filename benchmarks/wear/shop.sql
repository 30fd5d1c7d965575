-- One warehouse, with TPC-C's row counts and roughly its row widths.
BEGIN;
CREATE TABLE warehouse (id INTEGER PRIMARY KEY, takings INTEGER);
CREATE TABLE district (id INTEGER PRIMARY KEY, takings INTEGER, next_order INTEGER);
CREATE TABLE customer (id INTEGER PRIMARY KEY, balance INTEGER, payments INTEGER, data TEXT);
CREATE TABLE stock (id INTEGER PRIMARY KEY, quantity INTEGER, sold INTEGER, data TEXT);
CREATE TABLE history (customer INTEGER, district INTEGER, amount INTEGER);
CREATE TABLE orders (id INTEGER PRIMARY KEY, district INTEGER, customer INTEGER, lines INTEGER);
CREATE TABLE order_line (order_id INTEGER, item INTEGER, quantity INTEGER, data TEXT);
INSERT INTO warehouse VALUES (1, 300000);
INSERT INTO district SELECT value, 30000, 3001 FROM generate_series(1, 10);
INSERT INTO customer SELECT value, -1000, 2, hex(randomblob(300)) FROM generate_series(1, 30000);
INSERT INTO stock SELECT value, 10 + value % 91, 2, hex(randomblob(145)) FROM generate_series(1, 100000);
COMMIT;
