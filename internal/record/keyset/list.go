package keyset

import (
	"slices"
	"sort"
)

// maxBlock bounds the items that one insertion moves.
const maxBlock = 512

// A list is a sorted sequence in blocks, none of them empty: a B+tree of two levels.
type list[T any] struct {
	blocks [][]T
	len    int
}

// A position is an item of a list, or one step past either end.
type position struct{ block, index int }

// search returns the first position whose item is not before what is sought.
func (l *list[T]) search(before func(*T) bool) position {
	n := len(l.blocks)
	if n == 0 || before(&l.blocks[n-1][len(l.blocks[n-1])-1]) {
		return position{n, 0} // at once, for keys that ascend
	}
	b := sort.Search(n-1, func(b int) bool { return !before(&l.blocks[b][len(l.blocks[b])-1]) })
	block := l.blocks[b]
	return position{b, sort.Search(len(block)-1, func(i int) bool { return !before(&block[i]) })}
}

// at returns the item at p, or nil past an end.
func (l *list[T]) at(p position) *T {
	if p.block < 0 || p.block == len(l.blocks) {
		return nil
	}
	return &l.blocks[p.block][p.index]
}

func (l *list[T]) next(p position) position {
	if p.index+1 < len(l.blocks[p.block]) {
		return position{p.block, p.index + 1}
	}
	return position{p.block + 1, 0}
}

func (l *list[T]) previous(p position) position {
	switch {
	case p.index > 0:
		return position{p.block, p.index - 1}
	case p.block == 0:
		return position{-1, 0}
	default:
		return position{p.block - 1, len(l.blocks[p.block-1]) - 1}
	}
}

// insert puts an item before p.
func (l *list[T]) insert(p position, item T) {
	l.len++
	if len(l.blocks) == 0 {
		l.blocks = append(l.blocks, append(make([]T, 0, 4), item))
		return
	}
	if p.block == len(l.blocks) {
		p = position{p.block - 1, len(l.blocks[p.block-1])}
	}
	block := slices.Insert(l.blocks[p.block], p.index, item)
	l.blocks[p.block] = block
	if len(block) == maxBlock {
		l.blocks[p.block] = block[:maxBlock/2]
		l.blocks = slices.Insert(l.blocks, p.block+1, slices.Clone(block[maxBlock/2:]))
	}
}

// removeWhile removes the items from p on for as long as doomed agrees. It returns the
// position of the item that follows them.
func (l *list[T]) removeWhile(p position, doomed func(*T) bool) position {
	for p.block < len(l.blocks) {
		block, end := l.blocks[p.block], p.index
		for end < len(block) && doomed(&block[end]) {
			end++
		}
		l.len -= end - p.index
		l.blocks[p.block] = slices.Delete(block, p.index, end)
		switch {
		case end < len(block):
			return p
		case p.index == 0:
			l.blocks = slices.Delete(l.blocks, p.block, p.block+1)
		default:
			p = position{p.block + 1, 0}
		}
	}
	return p
}

func (l *list[T]) all(yield func(*T) bool) {
	for _, block := range l.blocks {
		for i := range block {
			if !yield(&block[i]) {
				return
			}
		}
	}
}
