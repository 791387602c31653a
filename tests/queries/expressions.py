"""Random expressions, aggregates and windows, each with exactly one right answer.

Where the engines are meant to differ (docs/differences.md), a comment says how the difference is avoided.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace

from chance import Chance
from tables import SQL_TYPES, VALUES
from tree import Sql, fixed_list, for_duckdb, listed, optional, sql

KIND_WEIGHTS = {"int": 10, "text": 4, "double": 3, "bool": 3, "date": 1, "decimal": 1}
COMPARISONS = ["=", "=", "<>", "<", "<=", ">", ">="]

# Each form's operands follow it. A divisor is never 0, since dividing by it is an error here.
FORMS: dict[str, list[tuple[str, ...]]] = {
    "int": [
        ("({} + {})", "int", "int"),
        ("({} - {})", "int", "int"),
        ("({} * {})", "int", "int"),
        ("({} / nullif({}, 0))", "int", "int"),
        ("({} % nullif({}, 0))", "int", "int"),
        ("(- {})", "int"),
        ("abs({})", "int"),
        ("length({})", "text"),
        ("CAST({} AS INT)", "bool"),
        ("CAST({} AS BIGINT)", "int"),
        ("TRY_CAST({} AS INT)", "text"),
        ("({} - {})", "date", "date"),
        ("CAST(extract(day FROM {}) AS BIGINT)", "date"),
        ("clamp({})", "int"),
        ("TWICE({} + 1)", "int"),
    ],
    "double": [
        ("({} + {})", "double", "double"),
        ("({} - {})", "double", "int"),
        ("({} * {})", "int", "double"),
        ("({} / 2)", "double"),
        ("(- {})", "double"),
        ("abs({})", "double"),
        ("floor({})", "double"),
        ("CAST({} AS DOUBLE)", "int"),
        ("CAST({} AS DOUBLE)", "decimal"),
    ],
    "decimal": [("({} + {})", "decimal", "decimal"), ("(- {})", "decimal"), ("abs({})", "decimal")],
    "text": [
        ("({} || {})", "text", "text"),
        ("concat({}, {})", "text", "text"),
        ("upper({})", "text"),
        ("lower({})", "text"),
        ("substr({}, 1, 1)", "text"),
        ("replace({}, 'a', 'b')", "text"),
        ("CAST({} AS VARCHAR)", "int"),
        ("CAST({} AS VARCHAR)", "bool"),
        ("CAST({} AS VARCHAR)", "date"),
    ],
    "bool": [
        ("({} AND {})", "bool", "bool"),
        ("({} AND {})", "bool", "bool"),
        ("({} OR {})", "bool", "bool"),
        ("({} OR {})", "bool", "bool"),
        ("(NOT {})", "bool"),
        ("({} IS TRUE)", "bool"),
        ("({} IS NOT TRUE)", "bool"),
        ("({} IS FALSE)", "bool"),
        ("({} IS NOT FALSE)", "bool"),
        ("CAST({} AS BOOLEAN)", "int"),
        ("({} < {})", "int", "double"),
        ("({} = {})", "decimal", "int"),
    ],
    "date": [("CAST({} + INTERVAL 1 DAY AS DATE)", "date"), ("CAST(date_trunc('month', {}) AS DATE)", "date")],
}
# The last digits of these depend on the order of the rows, so they are cut to sixteenths.
INEXACT = "(floor({} * 16 + 0.37e0) / 16)"
AGGREGATES = {
    "int": [("count", "any"), ("sum", "int"), ("sum", "int"), ("min", "int"), ("max", "int")],
    "double": [("sum", "double"), ("max", "double"), ("avg", "int"), ("avg", "double"), ("median", "double")],
    "decimal": [("sum", "decimal"), ("min", "decimal")],
    "text": [("min", "text"), ("max", "text")],
    "bool": [("bool_and", "bool"), ("bool_or", "bool")],
    "date": [("min", "date"), ("max", "date")],
}


@dataclass(frozen=True)
class Column:
    table: str
    name: str
    kind: str
    needs_table: bool = False


@dataclass(frozen=True)
class Scope:
    columns: list[Column] = field(default_factory=list)
    outer: list[Column] = field(default_factory=list)
    # Grouping expressions, aggregates and window functions.
    computed: list[Sql] = field(default_factory=list)
    # Columns that tell the rows apart, if there are any.
    unique_key: list[Column] | None = None
    takes_subqueries: bool = True


class Expressions(ABC):
    def __init__(self, seed: int) -> None:
        self.chance = Chance(seed)
        self.latest: Column | Sql = sql("")
        # Each statement has few subqueries, so that a difference is easy to read.
        self.subqueries_left = self.chance.pick([0, 1, 1, 2, 2, 3, 4])

    @abstractmethod
    def subquery(self, scope: Scope, kind: str, is_scalar: bool) -> Sql: ...

    def kind(self) -> str:
        return self.chance.weighted(KIND_WEIGHTS)

    def kind_in(self, scope: Scope) -> str:
        kinds = [column.kind for column in scope.columns] + [value.kind for value in scope.computed]
        return self.chance.pick(kinds) if kinds else self.kind()

    def spelled(self, name: str) -> str:
        return self.chance.weighted({name: 6, name.lower(): 2, name.upper(): 1, f'"{name.lower()}"': 0.5})

    def column(self, column: Column) -> Sql:
        is_bare = not column.table or (not column.needs_table and self.chance.maybe(0.4))
        table = "" if is_bare else f"{self.spelled(column.table)}."
        return Sql((table + self.spelled(column.name),), column.kind)

    def literal(self, kind: str) -> Sql:
        if self.chance.maybe(0.07):
            return Sql((f"CAST(NULL AS {SQL_TYPES[kind]})",), kind)
        return Sql((self.chance.pick(VALUES[kind]),), kind)

    def leaf(self, scope: Scope, kind: str) -> Sql:
        outer = [column for column in scope.outer if column.kind == kind]
        if outer and self.chance.maybe(0.12):
            return self.column(self.chance.pick(outer))
        own: list[Column | Sql] = [column for column in scope.columns if column.kind == kind]
        own += [value for value in scope.computed if value.kind == kind]
        if not own or self.chance.maybe(0.12):
            return self.literal(kind)
        # Conditions on one column are what an optimizer merges.
        picked = self.latest if self.latest in own and self.chance.maybe(0.4) else self.chance.pick(own)
        self.latest = picked
        return picked if isinstance(picked, Sql) else self.column(picked)

    def value(self, scope: Scope, kind: str, depth: int) -> Sql:
        if kind == "bool" and self.chance.maybe(0.6):
            return self.condition(scope, depth)
        if depth <= 0 or self.chance.maybe(0.35):
            return self.leaf(scope, kind)
        if scope.takes_subqueries and self.subqueries_left > 0 and self.chance.maybe(0.15):
            return sql("({})", self.subquery(scope, kind, is_scalar=True), kind=kind)
        if self.chance.maybe(0.35):
            return self.conditional(scope, kind, depth - 1)
        if kind == "int" and self.chance.maybe(0.08):
            # A cast to a whole number drops the fraction here, and rounds in DuckDB.
            operand = self.value(scope, self.chance.pick(["double", "decimal"]), depth - 1)
            return sql("CAST({}({}) AS BIGINT)", for_duckdb("trunc"), operand, kind=kind)
        return self.form(scope, kind, depth - 1)

    def form(self, scope: Scope, kind: str, depth: int) -> Sql:
        template, *operands = self.chance.pick(FORMS[kind])
        return sql(template, *(self.value(scope, operand, depth) for operand in operands), kind=kind)

    def conditional(self, scope: Scope, kind: str, depth: int) -> Sql:
        first, second = self.value(scope, kind, depth), self.value(scope, kind, depth)
        form = self.chance.weighted({"CASE WHEN": 4, "CASE": 1, "coalesce": 3, "nullif": 1, "greatest": 1})
        if not form.startswith("CASE"):
            return sql(form + "({}, {})", first, second, kind=kind)
        tested = "bool" if form == "CASE WHEN" else self.kind_in(scope)
        subject = sql("") if form == "CASE WHEN" else sql(" {}", self.leaf(scope, tested))
        branch = sql("WHEN {} THEN {}", self.value(scope, tested, depth), first)
        rest = self.chance.pick(
            [
                sql(""),
                optional(" ELSE {}", second),
                optional(" ELSE {}", second),
                optional(" WHEN {} THEN NULL ELSE {}", self.value(scope, tested, 0), second),
            ]
        )
        return sql("CASE{} {}{} END", subject, branch, rest, kind=kind)

    def condition(self, scope: Scope, depth: int) -> Sql:
        if depth > 0 and scope.takes_subqueries and self.subqueries_left > 0 and self.chance.maybe(0.3):
            return self.subquery_condition(scope)
        if depth > 0 and self.chance.maybe(0.4):
            return self.form(scope, "bool", depth - 1)
        kind, negation = self.kind_in(scope), self.chance.pick(["", "NOT "])
        left = self.value(scope, kind, depth - 1) if kind != "bool" else self.leaf(scope, kind)

        def operand() -> Sql:
            is_constant = kind == "bool" or self.chance.maybe(0.5)
            return self.literal(kind) if is_constant else self.value(scope, kind, depth - 1)

        weights = {"compare": 8, "null": 2, "distinct": 1, "between": 1, "in": 2, "like": 3 * (kind == "text")}
        match self.chance.weighted(weights):
            case "null":
                return sql("({} IS {}NULL)", left, negation, kind="bool")
            case "distinct":
                return sql("({} IS {}DISTINCT FROM {})", left, negation, operand(), kind="bool")
            case "between":
                return sql("({} {}BETWEEN {} AND {})", left, negation, operand(), operand(), kind="bool")
            case "in":
                # The parser takes a list that starts with a subquery for that subquery.
                rest = listed(operand() for _ in range(self.chance.between(1, 4)))
                items = sql("{}{}", self.literal(kind).text(), optional(", {}", rest))
                return sql("({} {}IN ({}))", left, negation, items, kind="bool")
            case "like":
                pattern = self.chance.pick(["LIKE 'a%'", "LIKE '%'", "LIKE '_'", "ILIKE '%b%'", "LIKE 'a'", "LIKE ''"])
                return sql("({} {}{})", left, negation, pattern, kind="bool")
        return sql("({} {} {})", left, self.chance.pick(COMPARISONS), operand(), kind="bool")

    def subquery_condition(self, scope: Scope) -> Sql:
        kind, negation = self.kind_in(scope), self.chance.pick(["", "NOT "])
        form = self.chance.weighted({"in": 4, "exists": 4, "quantified": 2, "scalar": 2, "macro": 0.3})
        left, comparison = self.value(scope, kind, self.chance.pick([0, 0, 1])), self.chance.pick(COMPARISONS)
        # An argument that lands in a macro's subquery has its table's name, so that it means the caller's column.
        arguments = [column for column in scope.columns if column.kind == "int" and column.table]
        if form == "macro" and arguments:
            argument = self.column(replace(self.chance.pick(arguments), needs_table=True))
            return sql("(clicks_of({}) {} 1)", argument.text(), comparison, kind="bool")
        query = self.subquery(scope, kind, is_scalar=form == "scalar")
        match form:
            case "in":
                return sql("({} {}IN ({}))", left, negation, query, kind="bool")
            case "quantified":
                return sql("({} {} {} ({}))", left, comparison, self.chance.pick(["ANY", "ALL"]), query, kind="bool")
            case "scalar":
                return sql("({} {} ({}))", left, comparison, query, kind="bool")
        return sql("({}EXISTS ({}))", negation, query, kind="bool")

    def aggregate(self, scope: Scope, kind: str, over: Sql | None = None) -> Sql:
        name, operand_kind = self.chance.pick(AGGREGATES[kind])
        if kind == "double" and self.chance.maybe(0.1):
            name, operand_kind = self.chance.pick(["stddev", "var_pop", "var_samp"]), "double"
        # An aggregate of outer columns alone would belong to the outer query.
        scope = replace(scope, outer=[], takes_subqueries=scope.takes_subqueries and self.chance.maybe(0.2))
        if kind == "int" and self.chance.maybe(0.25):
            call = sql("count(*)")
        else:
            operand = self.value(scope, self.kind_in(scope) if operand_kind == "any" else operand_kind, 1)
            # stddev takes no DISTINCT here.
            distinct = "DISTINCT " if self.chance.maybe(0.15) and name != "stddev" else ""
            call = sql("{}({}{})", name, optional(distinct), operand)
        if self.chance.maybe(0.15):
            call = sql("{}{}", call, optional(" FILTER (WHERE {})", self.condition(scope, 1)))
        call = sql("{} OVER {}", call, over) if over else call
        return sql(INEXACT if kind == "double" and name not in ("sum", "max") else "{}", call, kind=kind)

    def direction(self) -> str:
        """The engines agree on where NULL sorts by default, since DuckDB is set to."""
        return self.chance.pick(["", "", " DESC"]) + self.chance.pick(["", "", " NULLS FIRST", " NULLS LAST"])

    def frame(self, units: str, offset: str = "{}") -> str:
        """`offset` writes a distance, and is empty if the order has none."""
        before = [f"{offset.format(distance)} PRECEDING" for distance in (2, 1) if offset]
        after = [f"{offset.format(distance)} FOLLOWING" for distance in (1, 3) if offset]
        bounds = ["UNBOUNDED PRECEDING", *before, "CURRENT ROW", *after, "UNBOUNDED FOLLOWING"]
        start = self.chance.between(0, len(bounds) - 2)
        return f" {units} BETWEEN {bounds[start]} AND {bounds[self.chance.between(max(start, 1), len(bounds) - 1)]}"

    def window(self, scope: Scope, may_number_rows: bool) -> Sql:
        """With `may_number_rows` it may depend on the order of equal rows, so only one such window is allowed."""
        scope, kind = replace(scope, outer=[], takes_subqueries=False), self.kind_in(scope)
        keys = listed(self.value(scope, self.kind_in(scope), self.chance.pick([0, 0, 1])) for _ in range(2))
        keys = replace(keys, parts=keys.parts[: self.chance.pick([0, 0, 1, 1, 2])])
        partition = optional("PARTITION BY {} ", keys) if keys.parts else sql("")
        first = self.leaf(scope, self.kind_in(scope))
        order = [sql("{}{}", first, self.direction())]
        if (may_number_rows or scope.unique_key) and scope.columns and self.chance.maybe(0.55):
            rest = [self.column(column) for column in scope.unique_key or scope.columns]
            rest += [] if scope.unique_key else scope.computed
            order = order[: self.chance.between(0, 1)] + [sql("{}{}", key, self.direction()) for key in rest]
            order = [replace(key, is_fixed=True) for key in order]
            return self.window_of_rows(scope, kind, sql("{}ORDER BY {}", partition, fixed_list(order)))
        if self.chance.maybe(0.25):
            name = self.chance.pick(["rank", "rank", "dense_rank", "percent_rank", "cume_dist"])
            call = sql("{}() OVER ({}ORDER BY {})", name, partition, order[0])
            return self.rank(call) if name in ("rank", "dense_rank") else sql(INEXACT, call, kind="double")
        if self.chance.maybe(0.25):
            return self.aggregate(scope, kind, sql("({})", partition))
        offset = {"int": "{}", "double": "{}", "date": "INTERVAL {} DAY"}.get(first.kind, "")
        frame = self.chance.pick(["", self.frame("GROUPS"), self.frame("RANGE", offset)])
        return self.aggregate(scope, kind, sql("({}ORDER BY {}{})", partition, order[0], optional(frame)))

    def window_of_rows(self, scope: Scope, kind: str, order: Sql) -> Sql:
        framed = sql("({}{})", order, optional(self.frame("ROWS") if self.chance.maybe(0.7) else ""))
        name = self.chance.pick(
            ["row_number", "ntile", "lag", "lead", "first_value", "last_value", "nth_value", "", ""]
        )
        if name in ("row_number", "ntile"):
            return self.rank(sql("{}({}) OVER ({})", name, "3" if name == "ntile" else "", order))
        if not name:
            return self.aggregate(scope, kind, framed)
        operand, nulls = self.value(scope, kind, 1), optional(" IGNORE NULLS" if self.chance.maybe(0.25) else "")
        if name in ("lag", "lead"):
            more = optional(self.chance.pick(["", "", ", 2", ", 0", f", 1, {self.chance.pick(VALUES[kind])}"]))
            return sql("{}({}{}{}) OVER ({})", name, operand, more, nulls, order, kind=kind)
        return sql("{}({}{}{}) OVER {}", name, operand, ", 2" if name == "nth_value" else "", nulls, framed, kind=kind)

    def rank(self, call: Sql) -> Sql:
        """A rank is unsigned here, so it is cast before anything is subtracted from it."""
        return sql("CAST({} AS BIGINT)", call, kind="int")
