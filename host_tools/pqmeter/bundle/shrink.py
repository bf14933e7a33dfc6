"""Rewrites the firmware's source to take less of a board's RAM, where MicroPython keeps all its code.

Whole-number constants are put in place of their names, and private names and positional parameters get
short ones that all modules share. So do the names that stay within the measurement's own folders.
Imports that only annotations need are dropped, and keys become names. Line numbers and results stay.

MicroPython keeps its names in tables that double in size, and the one for the 1261st takes 7.7 KB.
"""

import array
import ast
import builtins
import io
import keyword
import math
import operator
import re
import string
import struct
import tokenize
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterator, Mapping
from itertools import count, product

import numpy as np

_SMALL_INTS = range(-(1 << 30) + 1, 1 << 30)  # larger ones are objects, and better shared
_OPERATORS: dict[type, Callable] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.FloorDiv: operator.floordiv,
    ast.LShift: operator.lshift,
    ast.BitOr: operator.or_,
}
# These keep their constants, for the scripts that the host sends.
_PUBLIC_MODULES = [f"pqfirmware/{name}.py" for name in ("__init__", "config", "kernels/layout")]
_PUBLIC_FLAGS = {"OVERRUN", "CLIPPED", "NO_ADC", "DEAD", "UNLOCKED"}
_PRIVATE = re.compile(r"_[A-Za-z]\w*")
_INNER_FOLDERS = tuple(f"pqfirmware/{name}/" for name in ("chain", "findings", "quality", "modbus"))
# A name that the firmware defines may be one of MicroPython's or ulab's too.
_MODULES = (builtins, math, struct, np)
_TYPES = (np.ndarray, array.array, memoryview, bytearray, str, list, dict, set, int)
_FOREIGN = {*keyword.kwlist, "self", "_"}.union(*map(dir, _MODULES + _TYPES))
_USED_BY_SCRIPTS = {"mend", "periods", "prepare", "sees_edge", "take_window"}  # those of the bench
_LONG_KEY = re.compile(r"[a-z][a-z0-9_]{10,40}")  # MicroPython takes shorter strings for names by itself

_BIND_OR_HIDE_NAMES = ast.FunctionDef | ast.ClassDef | ast.Lambda | ast.JoinedStr | ast.alias

Edit = tuple[ast.stmt | ast.expr | ast.arg, str]


def shrink(sources: Mapping[str, str]) -> dict[str, str]:
    """`sources` maps paths such as "package/module.py" to their text."""
    constants = _Constants(sources)
    inlined = {path: _apply(text, list(constants.edits(path))) for path, text in sources.items()}
    trees = {path: ast.parse(text) for path, text in inlined.items()}
    keywords = {
        node.arg for tree in trees.values() for node in ast.walk(tree) if isinstance(node, ast.keyword)
    }
    asked = _names_asked_of_modules(trees)
    for path, tree in trees.items():
        text = _apply(inlined[path], list(_import_edits(tree, asked[_stem(path)])))
        inlined[path] = _apply(text, list(_parameter_edits(ast.parse(text), keywords)))
    names = _short_names(inlined)
    return {path: _with_keys_as_names(_rename(text, names), trees[path]) for path, text in inlined.items()}


def _stem(path: str) -> str:
    return path.removesuffix(".py").removesuffix("/__init__").rpartition("/")[2]


class _Constants:
    def __init__(self, sources: Mapping[str, str]) -> None:
        self._trees = {path: ast.parse(text, path) for path, text in sources.items()}
        self._known: dict[str | None, dict[str, int]] = defaultdict(dict)
        self._find()
        self._quoted = {path: _words_in_strings(tree) for path, tree in self._trees.items()}
        self._used_elsewhere = _PUBLIC_FLAGS.union(*self._quoted.values())
        self._wanted: set[tuple[str, str]] = set()  # names that are still looked up in a module at run time
        self._attributes = {path: dict(self._module_attributes(path)) for path in self._trees}
        by_name = defaultdict(list)
        for path in self._trees:
            by_name[_stem(path)].append(path)
        for path, tree in self._trees.items():
            inlined = self._attributes[path]
            aliases = {node.asname: node.name for node in ast.walk(tree) if isinstance(node, ast.alias)}
            for node in ast.walk(tree):
                if isinstance(node, ast.Attribute) and node.attr.isupper() and node not in inlined:
                    self._used_elsewhere.add(node.attr)
                    owner = ast.unparse(node.value)
                    modules = by_name[aliases.get(owner, owner).rpartition(".")[2]]
                    self._wanted.update((module, node.attr) for module in modules)
        self._find_wanted()

    def _find_wanted(self) -> None:
        """What the imports that stay ask of each module. Only those at a module's top level can go."""
        imports = [
            (path, node, node in tree.body)
            for path, tree in self._trees.items()
            for node in ast.walk(tree)
            if isinstance(node, ast.ImportFrom)
        ]
        before = -1
        while before < len(self._wanted):  # an import that stays may keep another
            before = len(self._wanted)
            for path, node, at_top in imports:
                source = self._imported(path, node) or ""
                for alias in node.names:
                    if not (at_top and self._is_spare(path, alias.asname or alias.name)):
                        names = self._known[source] if alias.name == "*" else [alias.name]
                        self._wanted.update((source, name) for name in names)

    def _is_spare(self, path: str, name: str) -> bool:
        # Not every Python knows where a name inside an f-string is, so those keep their definitions.
        return (
            name in self._known[path] and name not in self._quoted[path] and (path, name) not in self._wanted
        )

    def _module_attributes(self, path: str) -> Iterator[tuple[ast.Attribute, int]]:
        """The uses of constants in the form `module.NAME`."""
        tree = self._trees[path]
        bound = list(_bound_names(tree))
        modules = {
            alias.asname or alias.name: self._known[self._imported(path, statement, alias.name)]
            for statement in tree.body
            if isinstance(statement, ast.ImportFrom)
            for alias in statement.names
        }
        for node in _outside_f_strings(tree):
            match node:
                case ast.Attribute(value=ast.Name(id=owner), attr=name, ctx=ast.Load()):
                    if name in modules.get(owner, ()) and bound.count(owner) == 1:
                        yield node, modules[owner][name]

    def _find(self) -> None:
        """The constants that each module defines or imports: upper-case names that are bound only once."""
        bound = {path: Counter(_bound_names(tree)) for path, tree in self._trees.items()}
        replaced = {
            node.attr
            for tree in self._trees.values()
            for node in ast.walk(tree)
            if isinstance(node, ast.Attribute) and not isinstance(node.ctx, ast.Load)
        }
        found = True
        while found:  # again and again, since imports go round in circles
            found = False
            for path, tree in self._trees.items():
                known = self._known[path]
                for name, value in (pair for each in tree.body for pair in self._bindings(path, each)):
                    fixed = name.isupper() and bound[path][name] == 1 and name not in replaced
                    if value is not None and fixed and name not in known:
                        known[name], found = value, True

    def _bindings(self, path: str, statement: ast.stmt) -> list[tuple[str, int | None]]:
        match statement:
            case ast.ImportFrom(names=aliases):
                theirs = self._known[self._imported(path, statement)]
                return [(alias.asname or alias.name, theirs.get(alias.name)) for alias in aliases]
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                return [(name, _evaluate(value, self._known[path]))]
            case ast.Assign(targets=[ast.Tuple(elts=targets)], value=ast.Tuple(elts=values)):
                return [
                    (ast.unparse(target), _evaluate(value, self._known[path]))
                    for target, value in zip(targets, values, strict=False)
                ]
        return []

    def _imported(self, path: str, statement: ast.ImportFrom, *inner: str) -> str | None:
        package = path.split("/")[: -statement.level] if statement.level else []
        stem = "/".join(package + (statement.module.split(".") if statement.module else []) + list(inner))
        return next((name for name in (f"{stem}.py", f"{stem}/__init__.py") if name in self._trees), None)

    def edits(self, path: str) -> Iterator[Edit]:
        known = self._known[path]
        for statement in self._trees[path].body:
            names = [name for name, _ in self._bindings(path, statement)]
            spare = [name for name in names if self._is_spare(path, name)]
            if spare and isinstance(statement, ast.ImportFrom):
                yield _import_without(statement, spare)
            elif names == ["__all__"] or (
                names and names == spare and all(self._is_local(path, name) for name in names)
            ):
                yield statement, ""
            else:
                for node in _outside_f_strings(statement):
                    if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load) and node.id in known:
                        yield node, f"({known[node.id]})"
        yield from ((node, f"({value})") for node, value in self._attributes[path].items())

    def _is_local(self, path: str, name: str) -> bool:
        public = path in _PUBLIC_MODULES
        if name == "TYPE_CHECKING":
            return True
        return name not in self._used_elsewhere and (name.startswith("_") or not public)


def _import_without(statement: ast.ImportFrom, names: Container[str]) -> Edit:
    kept = [alias for alias in statement.names if (alias.asname or alias.name) not in names]
    return statement, ast.unparse(ast.ImportFrom(statement.module, kept, statement.level)) if kept else ""


def _evaluate(node: ast.expr, known: Mapping[str, int]) -> int | None:
    value = None
    match node:
        case ast.Constant(value=int(number)):
            value = number
        case ast.Name(id=name):
            value = known.get(name)
        case ast.Call(func=ast.Name(id="const"), args=[inner]):
            value = _evaluate(inner, known)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            operands = _evaluate(left, known), _evaluate(right, known)
            value = None if None in operands else _OPERATORS[type(op)](*operands)
    return value if value is not None and value in _SMALL_INTS else None


def _bound_names(tree: ast.Module) -> Iterator[str]:
    for node in ast.walk(tree):
        match node:
            case ast.Name(id=name, ctx=ast.Store() | ast.Del()) | ast.arg(arg=name):
                yield name
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
                yield name
            case ast.alias():
                yield node.asname or node.name


def _outside_f_strings(node: ast.AST) -> Iterator[ast.AST]:
    if not isinstance(node, ast.JoinedStr):
        yield node
        for child in ast.iter_child_nodes(node):
            yield from _outside_f_strings(child)


def _words_in_strings(tree: ast.Module) -> set[str]:
    """Leaves out doc strings."""
    docs = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    texts = [
        ast.unparse(node) if isinstance(node, ast.JoinedStr) else str(node.value)
        for node in ast.walk(tree)
        if isinstance(node, ast.JoinedStr | ast.Constant) and node not in docs
    ]
    return set(re.findall(r"\w+", " ".join(texts)))


def _apply(text: str, edits: list[Edit]) -> str:
    """Each replacement keeps the lines of what it replaces."""
    lines = text.encode().splitlines(keepends=True)
    for node, new in sorted(edits, key=lambda edit: (edit[0].lineno, edit[0].col_offset), reverse=True):
        first, last = node.lineno - 1, node.end_lineno or node.lineno
        line = lines[first][: node.col_offset] + new.encode() + lines[last - 1][node.end_col_offset :]
        lines[first:last] = [line] + [b"\n"] * (last - first - 1)
    return b"".join(lines).decode()


def _parameter_edits(tree: ast.Module, keywords: set[str | None]) -> Iterator[Edit]:
    """Number the parameters that are only passed by position. Their names are all that a function keeps."""
    classes = [node for node in tree.body if isinstance(node, ast.ClassDef)]
    for function in [*tree.body, *(node for owner in classes for node in owner.body)]:
        # The assembler reads the names of its parameters.
        if not isinstance(function, ast.FunctionDef) or function.decorator_list:
            continue
        body = [node for statement in function.body for node in ast.walk(statement)]
        if any(isinstance(node, _BIND_OR_HIDE_NAMES) for node in body):
            continue
        kept = keywords | {"self"} | {node.name for node in body if isinstance(node, ast.ExceptHandler)}
        in_use = {node.id for node in body if isinstance(node, ast.Name)}
        in_use |= {arg.arg for arg in function.args.args}
        required = function.args.args[: len(function.args.args) - len(function.args.defaults)]
        for number, parameter in enumerate(required):
            old, new = parameter.arg, f"p{number}"
            if old not in kept and new not in in_use:
                yield parameter, new
                yield from ((node, new) for node in body if isinstance(node, ast.Name) and node.id == old)


def _names_asked_of_modules(trees: Mapping[str, ast.Module]) -> dict[str, set[str]]:
    """By the last part of a module's name: what others import from it, or take as its attribute."""
    asked: dict[str, set[str]] = defaultdict(set)
    for path, tree in trees.items():
        aliases = {node.asname: node.name for node in ast.walk(tree) if isinstance(node, ast.alias)}
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                module = node.module or path.split("/")[-1 - node.level]
                asked[module.rpartition(".")[2]].update(alias.name for alias in node.names)
            elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name | ast.Attribute):
                owner = node.value.id if isinstance(node.value, ast.Name) else node.value.attr
                asked[aliases.get(owner, owner).rpartition(".")[2]].add(node.attr)
    return asked


def _import_edits(tree: ast.Module, asked: set[str]) -> Iterator[Edit]:
    """MicroPython passes over annotations, but each imported name takes a place in its module's table."""
    annotations = [
        getattr(node, "annotation", None) or getattr(node, "returns", None) for node in ast.walk(tree)
    ]
    hints = {node for each in annotations if each for node in ast.walk(each) if isinstance(node, ast.Name)}
    used = asked | {node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and node not in hints}
    spare = set() if "*" in asked else ({node.id for node in hints} | {"const"}) - used
    for statement in tree.body:
        if isinstance(statement, ast.ImportFrom):
            dropped = spare & {alias.asname or alias.name for alias in statement.names}
            if dropped:
                yield _import_without(statement, dropped)
                yield from ((node, "object") for node in hints if node.id in dropped)


def _with_keys_as_names(text: str, tree: ast.Module) -> str:
    """A string that the compiler has met as a name is kept once for all modules, and compared by address."""
    texts = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
    keys = sorted(each for each in texts if isinstance(each, str) and _LONG_KEY.fullmatch(each))
    # The statement compiles to nothing, and shares the doc string's line.
    return f"0 and [{', '.join(keys)}]; {text}" if keys and text.startswith('"""') else text


def _name_tokens(text: str) -> list[tokenize.TokenInfo]:
    tokens = tokenize.generate_tokens(io.StringIO(text).readline)
    return [token for token in tokens if token.type == tokenize.NAME]


def _private_names(sources: Mapping[str, str]) -> dict[str, set[str]]:
    """Of each module: those with a leading underscore, and those that only the inner folders know."""
    names = {path: {token.string for token in _name_tokens(text)} for path, text in sources.items()}
    outer = _FOREIGN.union(
        _USED_BY_SCRIPTS,
        map(_stem, sources),
        (part for path in sources for part in path.split("/")),
        *(names[path] for path in sources if not path.startswith(_INNER_FOLDERS)),
    )

    def is_private(name: str) -> bool:
        return bool(_PRIVATE.fullmatch(name)) or (name.islower() and name[0] != "_" and name not in outer)

    return {path: set(filter(is_private, found)) for path, found in names.items()}


def _short_names(sources: Mapping[str, str]) -> dict[str, str]:
    """Two names may share a short one unless they meet in one module, or in a class and its bases."""
    trees = {path: ast.parse(text) for path, text in sources.items()}
    used = _private_names(sources)
    fixed: set[str] = set()
    defined: set[str] = set()
    homes, bases = defaultdict(list), []
    for path, tree in trees.items():
        words = _words_in_strings(tree)
        fixed |= words
        if any(_is_private_prefix(node) for node in ast.walk(tree)):
            fixed |= {f"_{word}" for word in words}
        defined.update(_bound_names(tree))
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                defined.add(node.attr)
            elif isinstance(node, ast.ClassDef):
                homes[node.name].append(path)
                bases += [(path, ast.unparse(base).rpartition(".")[2]) for base in node.bases]
    for _ in bases:  # often enough for the longest line of descent
        for path, base in bases:
            used[path] = used[path].union(*(used[home] for home in homes[base]))

    everywhere = set().union(*used.values())
    names: dict[str, str] = {}
    for name in sorted(everywhere & defined - fixed):
        taken = {names.get(other) for group in used.values() if name in group for other in group}
        names[name] = next(short for short in _shorts() if not (short in taken or short in everywhere))
    return names


def _is_private_prefix(node: ast.AST) -> bool:
    """As in getattr(self, "_" + word)."""
    match node:
        case ast.BinOp(left=ast.Constant(value="_" | "_%s")) | ast.JoinedStr([ast.Constant(value="_"), *_]):
            return True
    return False


def _shorts() -> Iterator[str]:
    for length in count(1):
        for letters in product(string.ascii_letters, repeat=length):
            yield "_" + "".join(letters)


def _rename(text: str, names: Mapping[str, str]) -> str:
    lines = io.StringIO(text).readlines()
    for token in reversed([token for token in _name_tokens(text) if token.string in names]):
        (row, start), (_, end) = token.start, token.end
        line = lines[row - 1]
        lines[row - 1] = line[:start] + names[token.string] + line[end:]
    return "".join(lines)
