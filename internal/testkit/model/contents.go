package model

import (
	"slices"
	"time"
)

// Own stands for the tree's own keys, wherever the name of a bucket is wanted.
const Own = ""

// Contents is what a store should hold: the records of each key space, by the name of its
// bucket. A key space with no records is the same as a missing one.
type Contents map[string]Records

// Clone returns a copy that later edits of c do not change. The copy is never nil.
func (c Contents) Clone() Contents {
	copied := make(Contents, len(c))
	for bucket, records := range c {
		copied[bucket] = slices.Clone(records)
	}
	return copied
}

// Apply makes the edits in order. It changes c, which must not be nil.
func (c Contents) Apply(edits ...Edit) {
	for _, e := range edits {
		records := c[e.Bucket]
		records.apply(e)
		c[e.Bucket] = records
	}
}

// After returns the contents that the edits leave, and does not change c.
func (c Contents) After(edits ...Edit) Contents {
	next := c.Clone()
	next.Apply(edits...)
	return next
}

// Unexpired returns the contents without the records whose deadline is now or earlier. It does
// not change c.
func (c Contents) Unexpired(now time.Time) Contents {
	left := c.Clone()
	for bucket, records := range left {
		left[bucket] = slices.DeleteFunc(records, func(r *Record) bool { return r.expiredAt(now) })
	}
	return left
}

// Buckets returns the names of the buckets that hold a key, in order. Own is not among them.
func (c Contents) Buckets() []string {
	var names []string
	for bucket, records := range c {
		if bucket != Own && len(records) > 0 {
			names = append(names, bucket)
		}
	}
	slices.Sort(names)
	return names
}

// Equal reports whether c and other have equal records in every key space.
func (c Contents) Equal(other Contents) bool {
	_, found := c.firstUnequal(other)
	return !found
}

// Difference describes where c first departs from want.
func (c Contents) Difference(want Contents) string {
	bucket, _ := c.firstUnequal(want)
	return "in " + BriefBucket(bucket) + ", " + c[bucket].Difference(want[bucket])
}

func (c Contents) firstUnequal(other Contents) (bucket string, found bool) {
	for _, bucket := range slices.Concat([]string{Own}, c.Buckets(), other.Buckets()) {
		if !c[bucket].Equal(other[bucket]) {
			return bucket, true
		}
	}
	return Own, false
}
