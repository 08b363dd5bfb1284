package circbuf

// leastLender is the size below which a buffer lends nothing.
const leastLender = 1 << 20

// Lend implements buffer.Lender. The ring keeps its addresses, but leaves a wider gap between
// its tail and its head, and gives the memory of that gap back to the system.
func (r *ring) Lend(bytes int64) {
	if r.size < leastLender {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	more := min(bytes, r.size*3/4) - r.mu.lent
	r.mu.lent += more
	r.target -= more
	r.inPlace = max(r.size-r.mu.lent-r.lowWater-r.copyOnAccess, r.claimSize)
	r.releaseLocked()
	r.publishLocked()
}

// releaseLocked gives back the memory that the head has passed, while some is lent.
func (r *ring) releaseLocked() {
	if r.mu.lent == 0 {
		return
	}
	step := int64(64 << 10)
	if r.size >= 64<<20 {
		step = 2 << 20 // so that no huge page is split
	}
	for from := max(r.mu.released, r.mu.tail-position(r.size)); ; r.mu.released = from {
		start := int64(r.offset(from))
		end := min(start-start%step+step, r.size)
		from += position(end - start)
		if from > r.mu.head {
			return
		}
		if start%step == 0 {
			r.region.Release(int(start), int(end))
		}
	}
}
