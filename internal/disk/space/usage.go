package space

import (
	"slices"

	"github.com/gobftree/go-bftree/mapping"
)

// Usage is a set of slots that counts how often each is used. Values that lie end to end share
// the first and the last slots of their runs. Its zero value is empty.
type Usage struct {
	Set
	// Shares has, by slot, the uses beyond the first. Slots past its end have none.
	Shares []uint8
}

// Clone returns a copy of u.
func (u *Usage) Clone() Usage { return Usage{Set{slices.Clone(u.words)}, slices.Clone(u.Shares)} }

// SharesOf returns the uses of a slot beyond the first.
func (u *Usage) SharesOf(slot mapping.Slot) int {
	if int64(slot) < int64(len(u.Shares)) {
		return int(u.Shares[slot])
	}
	return 0
}

// UsesOf returns all uses of a slot.
func (u *Usage) UsesOf(slot mapping.Slot) int {
	if !u.Has(slot) {
		return 0
	}
	return 1 + u.SharesOf(slot)
}

// trim returns r without its first slot and its last, if they are shared. It calls shared once for each.
func (r Run) trim(shared func(mapping.Slot) bool) Run {
	trimmed := r
	if r.Count > 0 && shared(r.Start) {
		trimmed = Run{Start: r.Start + 1, Count: r.Count - 1}
	}
	if r.Count > 1 && shared(r.Last()) {
		trimmed.Count--
	}
	return trimmed
}

// Use counts a use of each slot of a run. It returns the slots that were not in use before. It also
// reports whether all slots between the first and the last were among those.
func (u *Usage) Use(r Run) (fresh Run, ok bool) {
	fresh = r.trim(func(slot mapping.Slot) bool {
		if !u.Has(slot) {
			return false
		}
		u.Shares = padded(u.Shares, int(slot)+1)
		u.Shares[slot]++
		return true
	})
	return fresh, u.Add(fresh)
}

// Unuse undoes Use. It returns the slots that are now out of use.
func (u *Usage) Unuse(r Run) (unused Run) {
	unused = r.trim(func(slot mapping.Slot) bool {
		if u.SharesOf(slot) == 0 {
			return false
		}
		u.Shares[slot]--
		return true
	})
	u.Remove(unused)
	return unused
}

// useAll adds all uses of other, which has none of the slots of u.
func (u *Usage) useAll(other *Usage) {
	u.AddAll(&other.Set)
	u.Shares = padded(u.Shares, len(other.Shares))
	for slot, shares := range other.Shares {
		u.Shares[slot] += shares
	}
}
