"""Every model that a search could reach."""

from lmm.errors import OptionError
from stepwise import moves
from stepwise.scope import Scope
from stepwise.terms import Move


def every_model(scope: Scope, most: int) -> list[Move]:
    """All but the start, each described by the fewest moves that lead to it. None is fitted."""
    found, seen = [Move("", scope.start)], {scope.start.key}
    for way in found:  # which grows, breadth first
        for move in (*moves.backward(way.terms, scope), *moves.forward(way.terms, scope)):
            if move.terms.key not in seen:
                seen.add(move.terms.key)
                description = ", ".join(filter(None, [way.description, move.description]))
                found.append(Move(description, move.terms, way.widens or move.widens))
        if len(found) > most:
            raise OptionError(
                f"direction='all' would fit more than {most:,} models; protect terms with keep, "
                "offer fewer candidates, set select_correlations=False, or raise max_models"
            )
    return found[1:]
