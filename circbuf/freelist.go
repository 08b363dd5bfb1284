package circbuf

import "github.com/gobftree/go-bftree/internal/buffer"

// class numbers the sizes of blocks. Small sizes lie 32 bytes apart and larger
// ones 128, so that rounding wastes a few per cent where doubling would waste a
// quarter.
type class int

const (
	smallStep    = 32
	largeStep    = 128
	smallLimit   = 2048
	smallClasses = smallLimit / smallStep

	classes = smallClasses + int(buffer.MaxBlock)/largeStep
)

// classFor returns the smallest class whose blocks have size usable bytes.
func classFor(size buffer.Size) class {
	total := int(size) + headerSize
	if total <= smallLimit {
		return class((total + smallStep - 1) / smallStep)
	}
	return class(smallClasses + (total-smallLimit+largeStep-1)/largeStep)
}

func (c class) size() int64 {
	if c <= smallClasses {
		return int64(c) * smallStep
	}
	return smallLimit + int64(c-smallClasses)*largeStep
}

func (b block) class() class { return classFor(buffer.Size(b.size() - headerSize)) }

// reusableLocked reports whether the block at that offset is unclaimed and in the
// in-place region. An older one would have to move again at once.
func (r *ring) reusableLocked(at offset) bool {
	age := r.distance(at, r.offset(r.mu.tail))
	return age > 0 && age <= min(r.inPlace, int64(r.mu.tail-r.mu.claimed))
}

// reuseLocked takes a freed block of class c or, failing that, of the next one.
func (r *ring) reuseLocked(c class) offset {
	for _, c := range [...]class{c, c + 1} {
		for at := r.mu.free[c]; at != none; at = r.mu.free[c] {
			r.unlistLocked(at)
			if r.reusableLocked(at) {
				return at
			}
		}
	}
	return none
}

func (r *ring) listLocked(at offset) {
	b := r.block(at)
	first := &r.mu.free[b.class()]
	b.setState(listed)
	b.setPrevious(none)
	b.setNext(*first)
	if *first != none {
		r.block(*first).setPrevious(at)
	}
	*first = at
}

func (r *ring) unlistLocked(at offset) {
	b := r.block(at)
	b.setState(dead)
	if b.previous() == none {
		r.mu.free[b.class()] = b.next()
	} else {
		r.block(b.previous()).setNext(b.next())
	}
	if b.next() != none {
		r.block(b.next()).setPrevious(b.previous())
	}
}
