"""The suffix tree, node by node."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._jobs import Results, iterate, only
from ._results import String
from ._symbols import MOST_ID

if TYPE_CHECKING:
    from ._index import Index


class Node:
    """A node of an index's suffix tree, from `Index.root` or `Index.node`.

    It is a small value, and each step reads the index. Every record ends in a terminator of its
    own, so every suffix has a leaf. A leaf's depth counts that terminator, and its label lacks it.
    """

    __slots__ = ("_index", "_node")

    def __init__(self, index: Index, node: _native.Node) -> None:
        self._index, self._node = index, node

    @property
    def ranks(self) -> range:
        """Where its leaves lie in the suffix array."""
        return range(*self._node.ranks)

    @property
    def leaf_count(self) -> int:
        """How many leaves are below it: how often its string occurs."""
        return len(self.ranks)

    @property
    def is_leaf(self) -> bool:
        """Whether it stands for one suffix."""
        return self.leaf_count == 1

    @property
    def depth(self) -> int:
        """How many symbols lead from the root to it."""
        return int(self._step("depth"))

    @property
    def position(self) -> int:
        """Where its string occurs in the whole text: the start of its first leaf's suffix."""
        return int(self._step("position"))

    @property
    def parent(self) -> Node | None:
        """The node above it; `None` for the root."""
        return self._neighbour("parent")

    @property
    def suffix_link(self) -> Node | None:
        """The node of its string without the first symbol; `None` for the root."""
        return self._neighbour("suffix_link")

    def child(self, symbol: int | str | bytes) -> Node | None:
        """The child whose edge starts with this token id or byte, if there is one."""
        if isinstance(symbol, str | bytes):
            data = symbol.encode(errors="surrogateescape") if isinstance(symbol, str) else symbol
            if len(data) != 1 or self._index.holds_tokens:
                raise ValueError("give one byte or one token id; Index.node takes any string")
            symbol = data[0]
        if not 0 <= symbol <= MOST_ID:
            raise ValueError(f"{symbol} is no symbol")
        return self._neighbour("child", symbol)

    def children(self) -> Results[Node]:
        """Its children by their first symbols, those that are only a terminator first."""
        return iterate(_native.descendants(self._index._open(), self._node, True), self._wrap)

    def walk(self) -> Results[Node]:
        """It and all nodes below it, each before its children."""
        return iterate(_native.descendants(self._index._open(), self._node, False), self._wrap)

    def leaves(self) -> Iterator[Node]:
        """The leaves below it, from left to right. `positions` gives their starts far faster."""
        return (node_over(self._index, rank, rank) for rank in self.ranks)

    def positions(self) -> NDArray[np.unsignedinteger[Any]]:
        """Where the suffixes of its leaves start in the whole text."""
        return self._index.suffix_array(*self._node.ranks)

    def label(self, limit: int | None = None, *, ids: bool = False, binary: bool = False) -> String:
        """The string from the root to it, or its first `limit` symbols."""
        return self._label(limit=limit, ids=ids, binary=binary)

    def edge(self, limit: int | None = None, *, ids: bool = False, binary: bool = False) -> String:
        """The string from its parent to it, or its first `limit` symbols."""
        return self._label(limit=limit, ids=ids, binary=binary, edge=True)

    def lowest_common_ancestor(self, other: Node) -> Node:
        """The deepest node that has the leaves of both."""
        if other._index.path != self._index.path:
            raise ValueError("the nodes are of different indexes")
        first, stop = min(self.ranks[0], other.ranks[0]), max(self.ranks.stop, other.ranks.stop)
        return node_over(self._index, first, stop - 1)

    def _label(self, **keywords: Any) -> String:
        return only(_native.node_label(self._index._open(), self._node, keywords))

    def _step(self, step: str, symbol: int = 0) -> Any:
        return only(_native.node_step(self._index._open(), self._node, step, symbol))

    def _neighbour(self, step: str, symbol: int = 0) -> Node | None:
        node = self._step(step, symbol)
        return None if node is None else self._wrap(node)

    def _wrap(self, node: _native.Node) -> Node:
        return Node(self._index, node)

    # Every internal node branches, so no two nodes have the same leaves.
    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Node):
            return NotImplemented
        return self.ranks == other.ranks and self._index.path == other._index.path

    def __hash__(self) -> int:
        return hash(self._node.ranks)

    def __reduce__(self) -> tuple[Any, ...]:
        return node_over, (self._index, self.ranks[0], self.ranks[-1])

    def __repr__(self) -> str:
        return f"<Node of depth {self.depth} over the ranks {self.ranks.start}:{self.ranks.stop}>"


def node_over(index: Index, first: int, last: int) -> Node:
    return Node(index, only(_native.node_over(index._open(), first, last)))
