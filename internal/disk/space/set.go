package space

import (
	"iter"
	"math/bits"
	"slices"

	"github.com/gobftree/go-bftree/mapping"
)

// Run is a number of consecutive slots.
type Run struct {
	Start mapping.Slot
	Count uint32
}

// One returns the run of a single slot.
func One(slot mapping.Slot) Run { return Run{Start: slot, Count: 1} }

// Last returns the last slot of a run that has one.
func (r Run) Last() mapping.Slot { return r.Start + mapping.Slot(r.Count) - 1 }

func (r Run) end() uint64 { return uint64(r.Start) + uint64(r.Count) }

// Set is a set of slots. Its zero value is empty.
type Set struct{ words []uint64 }

// masks yields the index of each word that r touches, and r's bits in it.
func (r Run) masks(yield func(word int, mask uint64) bool) {
	for at, end := uint64(r.Start), r.end(); at < end; {
		count := min(end-at, 64-at%64)
		if !yield(int(at/64), ^uint64(0)>>(64-count)<<(at%64)) {
			return
		}
		at += count
	}
}

// Has reports whether a slot is in the set.
func (s *Set) Has(slot mapping.Slot) bool {
	return int(slot/64) < len(s.words) && s.words[slot/64]&(1<<(slot%64)) != 0
}

// padded returns s with at least length elements. The new ones are zero.
func padded[T any](s []T, length int) []T {
	return append(s, make([]T, max(length-len(s), 0))...)
}

// Add adds the slots of r, and reports whether all of them were new to the set.
func (s *Set) Add(r Run) (fresh bool) {
	s.words = padded(s.words, int((r.end()+63)/64))
	fresh = true
	for word, mask := range r.masks {
		fresh = fresh && s.words[word]&mask == 0
		s.words[word] |= mask
	}
	return fresh
}

// AddAll adds the slots of other.
func (s *Set) AddAll(other *Set) {
	s.words = padded(s.words, len(other.words))
	for i, word := range other.words {
		s.words[i] |= word
	}
}

// Remove removes the slots of r.
func (s *Set) Remove(r Run) {
	for word, mask := range r.masks {
		if word < len(s.words) {
			s.words[word] &^= mask
		}
	}
	for len(s.words) > 0 && s.words[len(s.words)-1] == 0 {
		s.words = s.words[:len(s.words)-1]
	}
}

// next returns the first slot in [from, limit) whose membership of the set equals
// member, or limit if there is none.
func (s *Set) next(from, limit uint64, member bool) uint64 {
	var flip uint64
	if !member {
		flip = ^flip
	}
	for ; from < limit; from += 64 - from%64 {
		if from/64 >= uint64(len(s.words)) {
			if member {
				return limit
			}
			return from
		}
		if word := (s.words[from/64] ^ flip) >> (from % 64); word != 0 {
			return min(from+uint64(bits.TrailingZeros64(word)), limit)
		}
	}
	return limit
}

// Last returns the highest slot in the set, or zero.
func (s *Set) Last() mapping.Slot {
	for i, word := range slices.Backward(s.words) {
		if word != 0 {
			return mapping.Slot(i)*64 + mapping.Slot(bits.Len64(word)-1)
		}
	}
	return 0
}

// Runs yields the set as maximal runs, in order.
func (s *Set) Runs() iter.Seq[Run] {
	return func(yield func(Run) bool) {
		limit := uint64(len(s.words)) * 64
		for start := s.next(0, limit, true); start < limit; {
			end := s.next(start, limit, false)
			if !yield(Run{Start: mapping.Slot(start), Count: uint32(end - start)}) {
				return
			}
			start = s.next(end, limit, true)
		}
	}
}

// Minus returns the slots of s that other lacks.
func (s *Set) Minus(other *Set) *Set {
	rest := &Set{slices.Clone(s.words)}
	for i := range min(len(rest.words), len(other.words)) {
		rest.words[i] &^= other.words[i]
	}
	return rest
}

// Len returns the number of slots in the set.
func (s *Set) Len() (count int64) {
	for _, word := range s.words {
		count += int64(bits.OnesCount64(word))
	}
	return count
}

// Words returns the set as a bitmap, in which bit i%64 of word i/64 stands for slot i.
// It must not be changed.
func (s *Set) Words() []uint64 { return s.words }

// SetOf returns the set of a bitmap, which it keeps.
func SetOf(words []uint64) Set { return Set{words} }
