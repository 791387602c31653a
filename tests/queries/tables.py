"""The small synthetic tables that the queries read, with NULLs, duplicates and names in mixed case."""

from dataclasses import dataclass

from chance import Chance

# Consecutive seeds share their tables, since making them costs more than a query.
SEEDS_PER_DATABASE = 100

# Doubles are multiples of 1/4, so that their sums are exact in any order.
VALUES = {
    "int": ["0", "1", "1", "2", "2", "3", "4", "-1", "7"],
    "double": ["0e0", "0.5e0", "1e0", "1e0", "2e0", "2.25e0", "-1.5e0"],
    "decimal": [f"CAST('{value}' AS DECIMAL(8, 2))" for value in ["0", "1", "1.25", "2.5", "-0.75"]],
    "text": ["'a'", "'a'", "'b'", "'B'", "'ab'", "''", "'2'", "'a text of over twelve bytes'"],
    "bool": ["true", "false"],
    "date": [f"DATE '{day}'" for day in ["2024-01-01", "2024-01-02", "2024-01-04", "2024-02-29", "2023-12-31"]],
}
SQL_TYPES = {
    "int": "BIGINT",
    "double": "DOUBLE",
    "decimal": "DECIMAL(8, 2)",
    "text": "VARCHAR",
    "bool": "BOOLEAN",
    "date": "DATE",
}
KINDS = {"INT": "int", **{name: kind for kind, name in SQL_TYPES.items()}}

# Where a table has the column UNIQUE_KEY, it numbers the rows. The other tables have whole rows in duplicate.
UNIQUE_KEY = "Seq"
TABLES = {
    "Imp": {
        UNIQUE_KEY: "BIGINT NOT NULL",
        "Id": "BIGINT",
        "userId": "INT",
        "Site": "VARCHAR",
        "price": "DOUBLE",
        "Clicked": "BOOLEAN",
        "shown": "DATE",
    },
    "clk": {"ID": "BIGINT", "UserId": "BIGINT", "site": "VARCHAR", "Ms": "INT"},
    "Users": {"userid": "INT NOT NULL", "Tier": "VARCHAR NOT NULL", "Score": "DOUBLE", "Shown": "DATE"},
    "ADS": {UNIQUE_KEY: "BIGINT NOT NULL", "id": "INT", "Cost": "DECIMAL(8, 2)", "clicked": "BOOLEAN"},
}
MACROS = [
    "CREATE MACRO Clamp(x, most := 2) AS CASE WHEN x > most THEN most ELSE x END",
    "CREATE MACRO twice(x) AS x * 2",
    "CREATE MACRO clicks_of(who) AS (SELECT count(*) FROM clk AS own WHERE own.userid = who)",
    "CREATE MACRO Slower(than) AS TABLE SELECT ID, UserId, site, Ms FROM clk WHERE ms > than",
]


def kind_of(declaration: str) -> str:
    return KINDS[declaration.removesuffix(" NOT NULL")]


@dataclass(frozen=True)
class Database:
    rows: dict[str, list[str]]
    # Parquet files have statistics, by which the optimizer prunes rows and answers aggregates.
    is_in_files: bool
    # A few rows then span several batches and partitions.
    has_small_batches: bool

    def statements(self, folder: str | None) -> list[str]:
        """The statements for ctrsql, which keeps its files in `folder`, or with `None` those for DuckDB."""
        statements = []
        if folder and self.has_small_batches:
            statements.append("SET datafusion.execution.batch_size = 3")
        for table, rows in self.rows.items():
            columns = ", ".join(f"{name} {declaration}" for name, declaration in TABLES[table].items())
            statements.append(f"CREATE TABLE {table} ({columns})")
            size = 4 if self.has_small_batches else max(len(rows), 1)
            for start in range(0, len(rows), size):
                statements.append(f"INSERT INTO {table} VALUES {', '.join(rows[start : start + size])}")
            if folder and self.is_in_files:
                path = f"'{folder}/{table}.parquet'"
                statements.append(f"COPY {table} TO {path}; DROP TABLE {table}; CREATE VIEW {table} AS FROM {path}")
        return statements + (MACROS if "clk" in self.rows else MACROS[:2])


def database(seed: int) -> Database:
    chance = Chance(seed // SEEDS_PER_DATABASE)

    def cell(declaration: str) -> str:
        is_null = "NOT NULL" not in declaration and chance.maybe(0.2)
        return "NULL" if is_null else chance.pick(VALUES[kind_of(declaration)])

    rows = {}
    for table, columns in TABLES.items():
        cells: list[list[str]] = []
        for _ in range(0 if chance.maybe(0.08) else chance.between(2, 8)):
            new = [cell(declaration) for name, declaration in columns.items() if name != UNIQUE_KEY]
            cells.append(chance.pick(cells) if cells and chance.maybe(0.2) else new)
        numbered = [[str(index), *row] if UNIQUE_KEY in columns else row for index, row in enumerate(cells)]
        rows[table] = [f"({', '.join(row)})" for row in numbered]
    return Database(rows, is_in_files=chance.maybe(0.3), has_small_batches=chance.maybe(0.4))
