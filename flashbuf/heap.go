package flashbuf

import "math/bits"

const (
	binBits   = 4 // each doubling of length has 16 bins
	binCount  = 512
	binProbes = 8 // blocks tried in a bin that may hold shorter ones

	// roomyBytes is a hole that takes any one leaf.
	roomyBytes = leafBytes + headerBytes
)

// heap is a good-fit allocator with constant-time calls. Free blocks sit in bins
// by length and join their free neighbours at once.
type heap struct {
	arena
	bins     [binCount]chain
	occupied [binCount / 64]uint64 // a bit for each bin that has a block

	freeBytes int64
	roomBytes int64   // of those, in holes of at least roomyBytes
	fence     stretch // blocks released in here are not reused yet
}

// stretch is a run of whole blocks.
type stretch struct{ start, end ref }

func (h *heap) init(memory []byte) {
	h.arena = newArena(memory)
	h.addFree(firstBlock, grains(h.end-firstBlock))
}

func binOf(length grains) int {
	shift := max(0, bits.Len32(uint32(length))-binBits-1)
	return shift<<binBits + int(length>>shift)
}

// find returns a free block of at least length, or zero.
func (h *heap) find(length grains) ref {
	bin := binOf(length)
	r := h.bins[bin].head
	for probes := 0; r != 0 && probes < binProbes; probes++ {
		if h.header(r).length >= length {
			return r
		}
		r = h.header(r).next
	}
	for bin++; bin < binCount; bin = bin&^63 + 64 {
		if rest := h.occupied[bin/64] >> (bin % 64); rest != 0 {
			return h.bins[bin+bits.TrailingZeros64(rest)].head
		}
	}
	return 0
}

// carve puts the first length grains of the free block r to use.
func (h *heap) carve(r ref, length grains) {
	h.removeFree(r)
	if rest := h.header(r).length - length; h.bytes(rest) >= minBlockBytes {
		h.addFree(r+ref(length), rest)
	} else {
		length += rest
	}
	*h.header(r) = header{length: length, flags: uint8(inUse)}
}

func (h *heap) release(r ref) {
	if h.fence.start <= r && r < h.fence.end {
		h.header(r).setUse(fenced)
		return
	}
	start, end := r, h.after(r)
	if h.header(r).flags&afterFree != 0 {
		start -= ref(*h.footerBefore(r))
		h.removeFree(start)
	}
	if end != h.end && h.header(end).use() == free {
		h.removeFree(end)
		end = h.after(end)
	}
	h.addFree(start, grains(end-start))
}

// raiseFence keeps allocations out of s, so that it is one hole once its units
// have left.
func (h *heap) raiseFence(s stretch) {
	h.fence = s
	for r := s.start; r != s.end; r = h.after(r) {
		if h.header(r).use() == free {
			h.removeFree(r)
			h.header(r).setUse(fenced)
		}
	}
}

func (h *heap) lowerFence() {
	s := h.fence
	h.fence = stretch{}
	for r := s.start; r != s.end; {
		next := h.after(r)
		if h.header(r).use() == fenced {
			h.release(r)
		}
		r = next
	}
}

func (h *heap) addFree(r ref, length grains) {
	*h.header(r) = header{length: length}
	// The last block needs no footer, which leaves the end of the memory untouched.
	if next := h.after(r); next != h.end {
		*h.footerBefore(next) = length
		h.header(next).flags |= afterFree
	}
	bin := binOf(length)
	h.link(&h.bins[bin], 0, r, h.bins[bin].head)
	h.occupied[bin/64] |= 1 << (bin % 64)
	h.countFree(r, +1)
}

func (h *heap) removeFree(r ref) {
	if next := h.after(r); next != h.end {
		h.header(next).flags &^= afterFree
	}
	bin := binOf(h.header(r).length)
	h.unlink(&h.bins[bin], r)
	if h.bins[bin].head == 0 {
		h.occupied[bin/64] &^= 1 << (bin % 64)
	}
	h.countFree(r, -1)
}

func (h *heap) countFree(r ref, sign int64) {
	size := h.size(r)
	h.freeBytes += sign * size
	if size >= roomyBytes {
		h.roomBytes += sign * size
	}
}
