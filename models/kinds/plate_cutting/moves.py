"""The compiled loops: the recursion over subsets of blocks, and annealing. `problem.py` explains gains."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...common.compiling import compiled, compiled_entry
from .problem import CLASS_TOLERANCE, Arrays

TIE_BREAK = 1e-11
"""Each leftover loses this share of its slab's price, so that among equal layouts fewer leftovers win."""
HOME_TRIES = 8


@compiled
def _leftover_gain(grade: Arrays, slab: int, gap: int, area: float) -> float:
    """Of the piece that is cut off across a gap. The kerf comes out of the gap."""
    if gap - grade.kerf < grade.min_leftover:
        return 0.0
    kg, index = (gap - grade.kerf) * area * grade.kg_per_volume, len(grade.class_kg) - 1
    while grade.class_kg[index] > kg * (1 + CLASS_TOLERANCE):
        index -= 1
    price, size = grade.purchase_price[slab], grade.slabs[slab]
    tie_break = TIE_BREAK * price * size[0] * size[1] * size[2] * grade.kg_per_volume
    return kg * (price * (1 + grade.class_share[index]) - grade.book_price[slab]) - tie_break


@compiled
def _shelf(
    grade: Arrays, slab: int, blocks: np.ndarray, count: int, turned: np.ndarray
) -> tuple[Any, Any, float]:
    """The width, height and gain of a shelf that holds the first `count` of the blocks."""
    width, height, gain, thickness = -grade.kerf, 0, 0.0, grade.slabs[slab, 2]
    for index in range(count):
        block = blocks[index]
        width += grade.items[block, turned[block]] + grade.kerf
        height = max(height, grade.items[block, 1 - turned[block]])
    markup = (grade.purchase_price[slab] - grade.book_price[slab]) * grade.kg_per_volume
    for index in range(count):
        block = blocks[index]
        wide, high = float(grade.items[block, turned[block]]), grade.items[block, 1 - turned[block]]
        gain += markup * wide * high * grade.items[block, 2]
        gain += _leftover_gain(grade, slab, height - high, wide * thickness)
        gain += _leftover_gain(grade, slab, thickness - grade.items[block, 2], wide * high)
    return (
        width,
        height,
        gain + _leftover_gain(grade, slab, grade.slabs[slab, 0] - width, float(height) * thickness),
    )


@compiled
def _slab_cost(grade: Arrays, slab: int, stacked: int, gain: float) -> float:
    """`stacked` is the height of its shelves, each with a kerf."""
    size = grade.slabs[slab]
    section = float(size[0]) * size[2]
    top = _leftover_gain(grade, slab, size[1] - stacked + grade.kerf, section)
    return grade.purchase_price[slab] * section * size[1] * grade.kg_per_volume - gain - top


class Subsets(NamedTuple):
    """The recursion's tables for one slab. A subset of the blocks is a bit mask."""

    first_shelf: np.ndarray
    """By subset: where its shelves begin. There is one for each height."""
    shelves: np.ndarray
    """Each shelf's subset, mask of turned blocks, and height with a kerf in steps."""
    shelf_gain: np.ndarray
    first_stack: np.ndarray
    stacks: np.ndarray
    """Each stack's height in steps, its last shelf, and the stack below that."""
    stack_gain: np.ndarray
    by_height: np.ndarray
    """The stack of the subset in hand that has this height, if its entry is new enough."""
    blocks: np.ndarray
    turned: np.ndarray
    cost: np.ndarray
    """By subset: the slab's least cost if it gives just those blocks."""
    best_stack: np.ndarray


@compiled
def _list_shelves(grade: Arrays, slab: int, step: int, tables: Subsets) -> None:
    made = 0
    for subset in range(1, len(tables.cost)):
        tables.first_shelf[subset], count, narrowest = made, 0, -grade.kerf
        for block in range(len(grade.items)):
            if subset >> block & 1:
                tables.blocks[count], count = block, count + 1
                narrowest += min(grade.items[block, 0], grade.items[block, 1]) + grade.kerf
        for turns in range(1 << count if narrowest <= grade.slabs[slab, 0] else 0):
            mask, fits = 0, True
            for index in range(count):
                block, turn = tables.blocks[index], turns >> index & 1
                tables.turned[block], mask = turn, mask | turn << block
                fits = fits and grade.fits[block, slab, turn]
            if not fits:
                continue
            width, height, gain = _shelf(grade, slab, tables.blocks, count, tables.turned)
            steps, at = (height + grade.kerf) // step, tables.first_shelf[subset]
            while at < made and tables.shelves[at, 2] != steps:
                at += 1
            if width <= grade.slabs[slab, 0] and (at == made or gain > tables.shelf_gain[at]):
                tables.shelves[at, 0], tables.shelves[at, 1], tables.shelves[at, 2] = subset, mask, steps
                tables.shelf_gain[at], made = gain, max(made, at + 1)
    tables.first_shelf[len(tables.cost)] = made


@compiled_entry
def price_subsets(grade: Arrays, slab: int, step: int, tables: Subsets) -> int:
    """Fill `cost`. `step` divides all heights with their kerf. Returns the work, or -1 if out of room."""
    _list_shelves(grade, slab, step, tables)
    stacks, gains, most = tables.stacks, tables.stack_gain, len(tables.by_height) - 1
    made, work = 1, 0
    tables.first_stack[0], tables.first_stack[1], stacks[0, 0], gains[0], tables.cost[0] = 0, 1, 0, 0.0, 0.0
    for subset in range(1, len(tables.cost)):
        # The order of shelves is free, so the last one may as well hold the lowest block.
        first, lowest = made, subset & -subset
        others = below = subset ^ lowest
        while True:
            for shelf in range(tables.first_shelf[subset ^ below], tables.first_shelf[(subset ^ below) + 1]):
                steps, gain = tables.shelves[shelf, 2], tables.shelf_gain[shelf]
                work += tables.first_stack[below + 1] - tables.first_stack[below]
                for stack in range(tables.first_stack[below], tables.first_stack[below + 1]):
                    height = stacks[stack, 0] + steps
                    if height > most:
                        continue
                    at = tables.by_height[height]
                    if at < first:
                        if made == len(gains):
                            return -1
                        at = tables.by_height[height] = made
                        stacks[at, 0], gains[at], made = height, -np.inf, made + 1
                    if gains[stack] + gain > gains[at]:
                        gains[at], stacks[at, 1], stacks[at, 2] = gains[stack] + gain, shelf, stack
            if below == 0:
                break
            below = (below - 1) & others
        tables.first_stack[subset + 1], tables.cost[subset] = made, np.inf
        for stack in range(first, made):
            cost = _slab_cost(grade, slab, stacks[stack, 0] * step, gains[stack])
            if cost < tables.cost[subset]:
                tables.cost[subset], tables.best_stack[subset] = cost, stack
    return work


@compiled_entry
def add_slab(least: np.ndarray, cost: np.ndarray, taken: np.ndarray) -> None:
    """Update each subset's least cost for one more slab, and note in `taken` which blocks that slab gives."""
    for subset in range(len(least) - 1, 0, -1):
        part = subset
        while part:
            if least[subset ^ part] + cost[part] < least[subset]:
                least[subset], taken[subset] = least[subset ^ part] + cost[part], part
            part = (part - 1) & subset


class Walk(NamedTuple):
    """A layout under change. There are as many shelves as blocks, so some are empty."""

    shelf: np.ndarray
    turned: np.ndarray
    shelf_slab: np.ndarray
    members: np.ndarray
    counts: np.ndarray
    shelf_sums: np.ndarray
    """By shelf: its height with a kerf, its gain, and the area by which it overhangs its slab."""
    slab_sums: np.ndarray
    """The same by slab, over its shelves."""
    totals: np.ndarray
    """The cost, the kg that overhang, the number of slabs with an overhang, and the best cost so far."""
    best: np.ndarray
    """The rows slab, shelf and turned of the best layout so far."""


@compiled
def _count_slab(grade: Arrays, walk: Walk, slab: int, sign: int) -> None:
    stacked, size = round(walk.slab_sums[slab, 0]), grade.slabs[slab]
    if stacked:
        area = walk.slab_sums[slab, 2] + max(stacked - grade.kerf - size[1], 0) * float(size[0])
        walk.totals[0] += sign * _slab_cost(grade, slab, stacked, walk.slab_sums[slab, 1])
        walk.totals[1] += sign * area * size[2] * grade.kg_per_volume
        walk.totals[2] += sign * (area > 0.5)


@compiled
def _refresh(grade: Arrays, walk: Walk, shelf: int, slab: int) -> None:
    """Put a shelf, whose blocks may have changed, on this slab, and bring the sums up to date."""
    old = walk.shelf_slab[shelf]
    _count_slab(grade, walk, old, -1)
    if slab != old:
        _count_slab(grade, walk, slab, -1)
    sums = walk.shelf_sums[shelf]
    for column in range(3):
        walk.slab_sums[old, column] -= sums[column]
        sums[column] = 0
    if walk.counts[shelf]:
        width, height, sums[1] = _shelf(grade, slab, walk.members[shelf], walk.counts[shelf], walk.turned)
        sums[0], sums[2] = height + grade.kerf, max(width - grade.slabs[slab, 0], 0) * float(height)
    for column in range(3):
        walk.slab_sums[slab, column] += sums[column]
    walk.shelf_slab[shelf] = slab
    _count_slab(grade, walk, old, 1)
    if slab != old:
        _count_slab(grade, walk, slab, 1)


@compiled
def _place(walk: Walk, block: int, shelf: int, turn: int) -> None:
    old, index = walk.shelf[block], 0
    while walk.members[old, index] != block:
        index += 1
    walk.counts[old] -= 1
    walk.members[old, index] = walk.members[old, walk.counts[old]]
    walk.members[shelf, walk.counts[shelf]] = block
    walk.counts[shelf] += 1
    walk.shelf[block], walk.turned[block] = shelf, turn


@compiled
def _pick(count: int, random: np.random.Generator) -> int:
    return int(random.random() * count)


@compiled
def _shelf_fits(grade: Arrays, walk: Walk, shelf: int, slab: int) -> bool:
    for index in range(walk.counts[shelf]):
        block = walk.members[shelf, index]
        if not grade.fits[block, slab, walk.turned[block]]:
            return False
    return True


@compiled
def _trade_slabs(grade: Arrays, walk: Walk, one: int, other: int) -> bool:
    """Swap all shelves of two slabs, if they may lie there."""
    for is_checked in range(2):
        for shelf in range(len(walk.counts)):
            slab = walk.shelf_slab[shelf]
            if walk.counts[shelf] and slab in (one, other):
                if is_checked:
                    _refresh(grade, walk, shelf, one + other - slab)
                elif not _shelf_fits(grade, walk, shelf, one + other - slab):
                    return False
    return True


@compiled
def _gap_to_shelf(grade: Arrays, walk: Walk, block: int, turn: int, shelf: int) -> float:
    return abs(walk.shelf_sums[shelf, 0] - grade.kerf - grade.items[block, 1 - turn])


@compiled
def _try_move(grade: Arrays, walk: Walk, limit: float, penalty: float, random: np.random.Generator) -> None:
    """Make one random move, and take it back if cost and overhang then come to more than `limit`."""
    block, other, draw = _pick(len(walk.shelf), random), _pick(len(walk.shelf), random), random.random()
    home, turn, turned = walk.shelf[block], _pick(2, random), walk.turned[block]
    slab = home_slab = walk.shelf_slab[home]
    any_slab = _pick(len(grade.slabs), random)
    if draw < 0.01:
        is_traded = any_slab != slab and _trade_slabs(grade, walk, slab, any_slab)
        if is_traded and walk.totals[0] + penalty * walk.totals[1] > limit:
            _trade_slabs(grade, walk, slab, any_slab)
        return
    if draw > 0.5:  # Favour a shelf of about the block's height.
        for _ in range(HOME_TRIES):
            rival = _pick(len(walk.shelf), random)
            gap = _gap_to_shelf(grade, walk, block, turn, walk.shelf[rival])
            is_nearer = walk.shelf[other] == home or gap < _gap_to_shelf(
                grade, walk, block, turn, walk.shelf[other]
            )
            if walk.shelf[rival] != home and is_nearer:
                other = rival
    target, other_turned, other_turn = walk.shelf[other], walk.turned[other], walk.turned[other]
    target_slab = new_target_slab = walk.shelf_slab[target]
    other_shelf, block_shelf = target, home
    if draw < 0.06:  # Move the shelf.
        turn, slab, target = turned, any_slab if draw < 0.03 else target_slab, home
    elif draw < 0.12:  # Swap two shelves.
        turn, slab, new_target_slab = turned, target_slab, home_slab
    elif draw < 0.2:  # Turn the block.
        turn, target = 1 - turned, home
    elif draw < 0.3:  # Open a shelf for it.
        target = 0
        while target < len(walk.counts) - 1 and walk.counts[target]:
            target += 1
        if walk.counts[target]:
            return
        block_shelf, target_slab = target, walk.shelf_slab[target]
        new_target_slab = any_slab if draw < 0.23 else new_target_slab
    elif target == home:
        return
    elif draw < 0.4 or draw > 0.75:  # Swap two blocks.
        block_shelf, other_shelf = target, home
        other_turn = int(
            _gap_to_shelf(grade, walk, other, 1, home) < _gap_to_shelf(grade, walk, other, 0, home)
        )
        if random.random() < 0.2 or not grade.fits[other, slab, other_turn]:
            other_turn = 1 - other_turn
    else:  # Join the other block's shelf.
        block_shelf = target
    is_swap = other_shelf != walk.shelf[other]
    _place(walk, block, block_shelf, turn)
    if is_swap:
        _place(walk, other, home, other_turn)
    is_tried = _shelf_fits(grade, walk, home, slab) and (
        target == home or _shelf_fits(grade, walk, target, new_target_slab)
    )
    if is_tried:
        _refresh(grade, walk, home, slab)
        if target != home:
            _refresh(grade, walk, target, new_target_slab)
        if walk.totals[0] + penalty * walk.totals[1] <= limit:
            return
    _place(walk, block, home, turned)
    if is_swap:
        _place(walk, other, target, other_turned)
    if is_tried:
        _refresh(grade, walk, home, home_slab)
        if target != home:
            _refresh(grade, walk, target, target_slab)


@compiled_entry
def wander(
    grade: Arrays, walk: Walk, temperature: float, penalty: float, moves: int, random: np.random.Generator
) -> None:
    """Anneal at one temperature, with each kg that overhangs at `penalty`. The sums are made afresh first."""
    walk.shelf_sums[:], walk.slab_sums[:], walk.totals[:3] = 0, 0, 0
    for shelf in range(len(walk.counts)):
        _refresh(grade, walk, shelf, walk.shelf_slab[shelf])
    for move in range(moves + 1):
        if move:
            limit = walk.totals[0] + penalty * walk.totals[1] - temperature * math.log(1 - random.random())
            _try_move(grade, walk, limit, penalty, random)
        if walk.totals[2] == 0 and walk.totals[0] < walk.totals[3] - 1e-12 * abs(walk.totals[0]):
            walk.totals[3] = walk.totals[0]
            for block in range(len(walk.shelf)):
                walk.best[0, block], walk.best[1, block] = (
                    walk.shelf_slab[walk.shelf[block]],
                    walk.shelf[block],
                )
                walk.best[2, block] = walk.turned[block]
