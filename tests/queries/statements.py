"""Random queries: joins, subqueries, grouping, windows, set operations, WITH, views and macros."""

import re
from dataclasses import dataclass, replace

from expressions import COMPARISONS, Column, Expressions, Scope
from tables import TABLES, UNIQUE_KEY, kind_of
from tree import Sql, fixed_list, listed, optional, sql

JOINS = {"JOIN": 5, "LEFT JOIN": 5, "RIGHT JOIN": 2, "FULL JOIN": 2, "SEMI JOIN": 1, "ANTI JOIN": 1, "CROSS JOIN": 1}
SET_OPERATIONS = ["UNION ALL", "UNION ALL", "UNION", "INTERSECT", "EXCEPT", "INTERSECT ALL", "EXCEPT ALL"]
# The table whose rows are sent to the server.
REQUEST = "Imp"


@dataclass(frozen=True)
class Query:
    sql: Sql
    # Each column's name and type of value.
    columns: list[tuple[str, str]]


@dataclass(frozen=True)
class Source:
    sql: Sql
    columns: list[Column]
    # What `*` gives.
    star: list[Column]
    unique_key: list[Column] | None = None
    # Whether `*` has DuckDB's order of columns. See docs/differences.md.
    has_same_star: bool = True


def is_ordered(statement: Sql) -> bool:
    """Whether the last thing in it is an ORDER BY, which always has every column."""
    last = [part for part in statement.parts if part != ""][-1:]
    return statement.kind == "order" or any(isinstance(part, Sql) and is_ordered(part) for part in last)


class Statements(Expressions):
    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self.names = 0
        self.relations = {
            table: [(name, kind_of(declaration)) for name, declaration in columns.items()]
            for table, columns in TABLES.items()
        }
        self.named_queries: list[str] = []

    def statement(self) -> Sql:
        """A query, with the views that it reads."""
        views, with_queries = [], []
        for _ in range(self.chance.weighted({0: 8, 1: 1, 2: 0.2})):
            name, query = self.named_query("View")
            views.append(optional("CREATE OR REPLACE VIEW {} AS {};\n", name, query))
        for _ in range(self.chance.weighted({0: 6, 1: 1, 2: 0.4})):
            with_queries.append(sql("{} AS ({})", *self.named_query("With")))
        clause = optional("WITH {} ", listed(with_queries)) if with_queries else sql("")
        return Sql((*views, clause, self.query([], None).sql))

    def named_query(self, prefix: str) -> tuple[str, Sql]:
        query, name = self.query([], None), self.new_name(prefix)
        self.relations[name] = query.columns
        self.named_queries.append(name)
        return name, query.sql

    def served(self) -> Sql:
        """A query with one row for each row of REQUEST, or none. Its first column is that row's UNIQUE_KEY."""
        columns = [Column("request", name, kind, True) for name, kind in self.relations.pop(REQUEST)]
        source = sql("request")
        if self.chance.maybe(0.4):
            table, join = self.chance.pick(["clk", "Users"]), self.chance.pick(["JOIN", "LEFT JOIN"])
            rows = Scope([Column(table, name, kind) for name, kind in self.relations[table]])
            kind = self.kind_in(rows)
            lookup = sql("SELECT userid AS who, {} AS Found FROM {} GROUP BY 1", self.aggregate(rows, kind), table)
            columns += [Column("known", "who", "int", True), Column("known", "Found", kind, True)]
            more = optional(" AND {}", self.condition(Scope(columns, takes_subqueries=False), 0))
            source = sql("request {} ({}) AS known ON who = request.userid{}", join, lookup, more)
        scope = Scope(columns)
        items = (sql("{} AS {}", self.value(scope, self.kind(), 3), self.new_name("c")) for _ in range(3))
        where = optional(" WHERE {}", self.condition(scope, 2)) if self.chance.maybe(0.4) else sql("")
        return sql(f"SELECT request.{UNIQUE_KEY}, {{}} FROM {{}}{{}}", listed(items), source, where)

    def new_name(self, prefix: str) -> str:
        self.names += 1
        return f"{prefix}{self.names}"

    def subquery(self, scope: Scope, kind: str, is_scalar: bool) -> Sql:
        self.subqueries_left -= 1
        visible = [replace(column, needs_table=True) for column in scope.columns + scope.outer if column.table]
        outer = visible if self.chance.maybe(0.6) else []
        if not is_scalar:
            return self.query(outer, [kind]).sql
        if self.chance.maybe(0.7):
            return self.select(outer, [kind], grouping="all").sql
        return sql("{} ORDER BY 1{} LIMIT 1", self.select(outer, [kind]).sql, self.direction())

    def query(self, outer: list[Column], kinds: list[str] | None) -> Query:
        query = self.select(outer, kinds)
        kinds = [kind for _, kind in query.columns]
        while self.chance.maybe(0.13):
            operation = self.chance.pick(SET_OPERATIONS)
            right = self.values(kinds) if self.chance.maybe(0.15) else self.select(outer, kinds).sql
            query = replace(query, sql=sql("{} {} {}", query.sql, operation, right, kind="query"))
        if self.chance.maybe(0.18):
            keys = [self.chance.pick([str(at + 1), self.spelled(name)]) for at, (name, _) in enumerate(query.columns)]
            order = fixed_list(key + self.direction() for key in self.chance.shuffled(keys))
            limit = self.chance.pick(["", " LIMIT 1", " LIMIT 3", " LIMIT 3", " LIMIT 2 OFFSET 1", " OFFSET 2"])
            clause = replace(sql(" ORDER BY {}{}", order, limit), kind="order", is_optional=True)
            query = replace(query, sql=sql("{}{}", query.sql, clause))
        return query

    def values(self, kinds: list[str]) -> Sql:
        rows = range(self.chance.between(1, 3))
        return sql("VALUES {}", listed(sql("({})", fixed_list(self.literal(kind) for kind in kinds)) for _ in rows))

    def table(self, outer: list[Column], before: list[Column]) -> Source:
        """`before` has the columns of the tables to its left."""
        alias, has_queries = self.new_name("T"), self.subqueries_left > 0
        forms = {"table": 12, "query": 5 * has_queries, "values": 0.7, "macro": 0.4}
        match self.chance.weighted(forms):
            case "query":
                self.subqueries_left -= 1
                query = self.query(outer if self.chance.maybe(0.3) else [], None)
                columns, text = query.columns, sql("({}) AS {}", query.sql, alias)
            case "values":
                columns = [(self.new_name("v"), self.kind()) for _ in range(2)]
                rows = self.values([kind for _, kind in columns])
                text = sql("({}) AS {}({})", rows, alias, ", ".join(name for name, _ in columns))
            case "macro":
                columns, text = self.relations["clk"], sql(f"slower({self.chance.between(-1, 2)}) AS {alias}")
            case _:
                is_named = self.named_queries and self.chance.maybe(0.5)
                name = self.chance.pick(self.named_queries if is_named else list(self.relations))
                if self.chance.maybe(0.3) and all(column.table != name for column in before):
                    alias = name
                columns, text = self.relations[name], sql(self.spelled(name) + f" AS {alias}" * (alias != name))
                if UNIQUE_KEY in TABLES.get(name, {}):
                    own = [Column(alias, name, kind) for name, kind in columns]
                    return Source(replace(text, kind="table"), own, own, own[:1])
        own = [Column(alias, name, kind) for name, kind in columns]
        return Source(replace(text, kind="table"), own, own)

    def lateral(self, left: Source) -> Source:
        self.subqueries_left -= 1
        alias, join = self.new_name("T"), self.chance.pick(["CROSS JOIN", "LEFT JOIN"])
        query = self.query([replace(column, needs_table=True) for column in left.columns if column.table], None)
        columns = [Column(alias, name, kind) for name, kind in query.columns]
        on = " ON true" if join == "LEFT JOIN" else ""
        text = sql("{} {} LATERAL ({}) AS {}{}", left.sql, join, query.sql, alias, on, kind="table")
        return Source(text, left.columns + columns, left.star + columns, None, left.has_same_star)

    def as_of(self, left: Source, numbers: list[Column]) -> Source:
        """The right side is grouped by its key and time, so that no two rows tie."""
        alias, names = self.new_name("T"), [self.new_name("Col") for _ in range(3)]
        key, time = (self.column(replace(self.chance.pick(numbers), needs_table=True)).text() for _ in range(2))
        on = f"{key} = {alias}.{names[0]} AND " * self.chance.maybe(0.7)
        user, groups = ("userid", "1, 2") if on else ("max(userid)", "2")
        rows = f"SELECT {user} AS {names[0]}, ms AS {names[1]}, max(site) AS {names[2]} FROM clk GROUP BY {groups}"
        on += f"{time} {self.chance.pick(['>=', '>', '<=', '<'])} {alias}.{names[1]}"
        join = self.chance.pick(["ASOF JOIN", "ASOF LEFT JOIN"])
        columns = [Column(alias, name, kind) for name, kind in zip(names, ["int", "int", "text"], strict=True)]
        text = sql(f"{{}} {join} ({rows}) AS {alias} ON {on}", left.sql, kind="table")
        return Source(text, left.columns + columns, left.star + columns, left.unique_key, left.has_same_star)

    def joined(self, left: Source, outer: list[Column], may_merge: bool) -> Source:
        if self.subqueries_left > 0 and self.chance.maybe(0.06):
            return self.lateral(left)
        numbers = [column for column in left.columns if column.kind == "int" and column.table]
        if numbers and self.chance.maybe(0.05):
            return self.as_of(left, numbers)
        right, join = self.table(outer, left.columns), self.chance.weighted(JOINS)
        columns, star = left.columns + right.columns, left.star + right.star
        unique_key = left.unique_key and right.unique_key and left.unique_key + right.unique_key
        names = [column.name.lower() for column in left.star]
        pairs = [(a, b) for a in left.star for b in right.star if a.name.lower() == b.name.lower()]
        usable = [(a, b) for a, b in pairs if a.kind == b.kind and names.count(a.name.lower()) == 1]
        prefix, constraint, has_same_star = "", sql(""), left.has_same_star
        if join != "CROSS JOIN" and may_merge and usable and self.chance.maybe(0.4):
            if usable == pairs and self.chance.maybe(0.2):
                prefix = "NATURAL "
            else:
                usable = self.chance.shuffled(usable)[: self.chance.pick([1, 1, 2])]
                constraint = sql(" USING ({})", ", ".join(self.spelled(a.name) for a, _ in usable))
            has_same_star &= join != "JOIN" or all("T" < a.table < b.table < "U" for a, b in usable)
            merged = {a: Column("", a.name, a.kind) for a, _ in usable}
            star = [merged.get(column, column) for column in star if all(column is not b for _, b in usable)]
            columns = [column for column in columns if column.table or column not in merged] + [*merged.values()]
        elif join != "CROSS JOIN":
            scope = self.scope(columns, outer if join == "JOIN" else [], is_qualified=True)
            scope = replace(scope, takes_subqueries=join == "JOIN" and self.chance.maybe(0.3))
            constraint = sql(" ON {}", self.join_condition(scope, left.columns, right.columns))
        if join in ("SEMI JOIN", "ANTI JOIN"):
            columns, star, unique_key = left.columns, left.star, left.unique_key
        text = sql("{} {}{} {}{}", left.sql, prefix, join, right.sql, constraint, kind="table")
        return Source(text, columns, star, unique_key, has_same_star)

    def join_condition(self, scope: Scope, left: list[Column], right: list[Column]) -> Sql:
        pairs = [(a, b) for a in left for b in right if a.kind == b.kind and a.table and b.table]
        if not pairs or self.chance.maybe(0.1):
            return self.condition(scope, 2)
        sides = [self.column(replace(column, needs_table=True)) for column in self.chance.pick(pairs)]
        comparison = self.chance.weighted({"=": 7, "IS NOT DISTINCT FROM": 1, self.chance.pick(COMPARISONS[2:]): 2})
        a, b = self.chance.shuffled(sides)
        condition = sql("({} {} {})", a, comparison, b, kind="bool")
        if self.chance.maybe(0.65):
            return condition
        more = self.join_condition(scope, left, right) if self.chance.maybe(0.4) else self.condition(scope, 1)
        return sql("({} {} {})", condition, self.chance.pick(["AND", "AND", "AND", "OR"]), more, kind="bool")

    def scope(self, columns: list[Column], outer: list[Column], is_qualified: bool) -> Scope:
        names = [column.name.lower() for column in columns]
        tables = {column.table for column in columns}
        # A merged key has no table. It is ambiguous once a third table has a column of its name.
        own = [
            replace(column, needs_table=is_qualified or names.count(column.name.lower()) > 1)
            for column in columns
            if column.table or (not is_qualified and names.count(column.name.lower()) <= 3)
        ]
        return Scope(own, [column for column in outer if column.table not in tables])

    def grouped(self, scope: Scope, grouping: str, kinds: list[str]) -> tuple[Scope, Sql]:
        """What the select list can see, and the GROUP BY clause."""
        aggregates = [self.aggregate(scope, kind) for kind in [*kinds, self.kind_in(scope)]]
        if grouping == "all":
            return Scope([], scope.outer, aggregates), sql("")
        columns = self.chance.shuffled(scope.columns)[: self.chance.pick([1, 1, 2, 2, 3])]
        if grouping != "keys":
            # DuckDB takes a USING key and its table's column for two keys, and so can fill one with NULL.
            merged = {column.name.lower() for column in columns if not column.table}
            columns = [column for column in columns if not column.table or column.name.lower() not in merged]
        keys = [self.column(column).text() for column in columns]
        if grouping == "keys":
            plain = replace(scope, outer=[], takes_subqueries=False)
            computed = [self.form(plain, self.kind(), 0)] if self.chance.maybe(0.2) else []
            # A negative number is a position here, and is refused.
            computed = [key for key in computed if not re.fullmatch(r"[-() ]+\d+\)+", key.text())]
            clause = sql(" GROUP BY {}", listed([*keys, *computed]))
            return Scope(columns, scope.outer, aggregates + computed), clause
        sets = ", ".join(f"({', '.join(key for key in keys if self.chance.maybe(0.5))})" for _ in range(2))
        all_keys = ", ".join(keys)
        forms = [f"ROLLUP ({all_keys})", f"CUBE ({all_keys})", f"GROUPING SETS (({all_keys}), {sets})"]
        forms += [f"{keys[0]}, ROLLUP ({', '.join(keys[1:])})"] * (len(keys) > 1)
        level = Sql((f"grouping({', '.join(self.chance.shuffled(keys)[: self.chance.between(1, 2)])})",), "int")
        return Scope(columns, scope.outer, [*aggregates, level]), sql(f" GROUP BY {self.chance.pick(forms)}")

    def select(self, outer: list[Column], kinds: list[str] | None, grouping: str = "") -> Query:
        # Some aliases are the names of columns. Every column is then written with its table.
        reuses_names = self.chance.maybe(0.2)
        source = self.table(outer, [])
        for _ in range(self.chance.weighted({0: 6, 1: 3, 2: 0.7})):
            source = self.joined(source, outer, may_merge=not reuses_names)
        scope = replace(self.scope(source.columns, outer, reuses_names), unique_key=source.unique_key)
        if scope.unique_key:
            scope = replace(scope, unique_key=[replace(column, needs_table=True) for column in scope.unique_key])
        clauses = []
        if scope.outer and self.chance.maybe(0.85):
            clauses.append(optional(" WHERE {}", self.join_condition(scope, scope.columns, scope.outer)))
        elif self.chance.maybe(0.5):
            clauses.append(optional(" WHERE {}", self.condition(scope, 2)))
        grouping = grouping or self.chance.weighted({"": 14, "all": 1.5, "keys": 4, "sets": 1.5})
        is_free = kinds is None
        kinds = kinds or [self.kind_in(scope) for _ in range(self.chance.between(1, 4))]
        if grouping:
            scope, clause = self.grouped(scope, grouping, kinds)
            clauses.append(clause)
            if self.chance.maybe(0.25):
                clauses.append(optional(" HAVING {}", self.condition(scope, 1)))
        required = scope.computed[: len(kinds)] if grouping == "all" else []
        if grouping != "all" and self.chance.maybe(0.22):
            required = [self.window(scope, index == 0) for index in range(self.chance.between(1, 3))]
            scope = replace(scope, computed=scope.computed + required)
            kinds = [window.kind for window in required] + kinds[:2] if is_free else kinds
            if self.chance.maybe(0.25):
                tested = required[0]
                test = sql("{} {} {}", tested, self.chance.pick(COMPARISONS), self.leaf(scope, tested.kind))
                clauses.append(optional(" QUALIFY {}", test))
        is_unique = len({column.name.lower() for column in source.star}) == len(source.star)
        if is_free and is_unique and not grouping and not required and self.chance.maybe(0.2) and source.has_same_star:
            items, columns = sql("*"), [(column.name, column.kind) for column in source.star]
        else:
            items, columns = self.items(scope, kinds, required, reuses_names)
        distinct = optional("DISTINCT " if self.chance.maybe(0.12) else "")
        text = sql("SELECT {}{} FROM {}{}", distinct, items, source.sql, Sql(tuple(clauses)))
        return Query(replace(text, kind="query"), columns)

    def items(
        self, scope: Scope, kinds: list[str], required: list[Sql], reuses_names: bool
    ) -> tuple[Sql, list[tuple[str, str]]]:
        """The select list. Each of `required` is the item at its place, if its type fits."""
        items: list[Sql] = []
        columns: list[tuple[str, str]] = []
        for at, kind in enumerate(kinds):
            taken = [name.lower() for name, _ in columns]
            free = [column for column in scope.columns if column.name.lower() not in taken]
            plain = [column for column in free if column.kind == kind]
            name = self.chance.pick(free).name if reuses_names and free else self.new_name("Col")
            if at < len(required) and required[at].kind == kind:
                items.append(sql("{} AS {}", required[at], name))
            elif plain and self.chance.maybe(0.35):
                column = self.chance.pick(plain)
                items.append(sql(self.column(column).text()))
                name = column.name
            else:
                items.append(sql("{} AS {}", self.value(scope, kind, 2), name))
            columns.append((name, kind))
        return listed(items), columns
