package drive

import (
	"math/bits"
	"time"
)

// subBits gives 32 buckets to each power of two, so a quantile is within 2%.
const subBits = 5

// A Histogram counts latencies. The zero value is empty.
type Histogram []uint64

// Add counts one latency.
func (h *Histogram) Add(latency time.Duration) {
	bucket := bucketOf(latency)
	h.grow(bucket + 1)
	(*h)[bucket]++
}

func bucketOf(latency time.Duration) int {
	shift := max(bits.Len64(uint64(latency))-subBits-1, 0)
	return shift<<subBits + int(latency>>shift)
}

// Merge adds the counts of other.
func (h *Histogram) Merge(other Histogram) {
	h.grow(len(other))
	for bucket, count := range other {
		(*h)[bucket] += count
	}
}

func (h *Histogram) grow(buckets int) {
	if buckets > len(*h) {
		*h = append(*h, make(Histogram, buckets-len(*h))...)
	}
}

// Quantile returns the latency below which the share q lies, or 0 if h is empty.
func (h *Histogram) Quantile(q float64) time.Duration {
	var total, seen uint64
	for _, count := range *h {
		total += count
	}
	for bucket, count := range *h {
		if seen += count; count > 0 && float64(seen) >= q*float64(total) {
			shift := max(bucket>>subBits-1, 0)
			return time.Duration(bucket-shift<<subBits)<<shift + 1<<shift>>1
		}
	}
	return 0
}

// ShareAbove returns the share of the latencies that exceed limit.
func (h *Histogram) ShareAbove(limit time.Duration) float64 {
	var total, slow uint64
	for bucket, count := range *h {
		total += count
		if bucket > bucketOf(limit) {
			slow += count
		}
	}
	return float64(slow) / float64(max(total, 1))
}
