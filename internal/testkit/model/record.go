package model

import (
	"bytes"
	"time"
)

// Record is a key with its value. A Record never changes once it is in a model, so the
// copies of a model share their records.
type Record struct {
	Key, Value []byte
	Expires    time.Time // zero for never
}

// Equal reports whether two records have the same key and value. It ignores their deadlines,
// which an iterator does not show. A nil record equals only another nil record.
func (r *Record) Equal(other *Record) bool {
	if r == other {
		return true
	}
	return r != nil && other != nil && bytes.Equal(r.Key, other.Key) && bytes.Equal(r.Value, other.Value)
}

// identical is Equal, but it compares the deadlines too.
func (r *Record) identical(other *Record) bool {
	return r == other || r.Equal(other) && r.Expires.Equal(other.Expires)
}

func (r *Record) expiredAt(now time.Time) bool { return !r.Expires.IsZero() && !r.Expires.After(now) }

// String describes the record briefly. A nil record is "none".
func (r *Record) String() string {
	if r == nil {
		return "none"
	}
	text := Brief(r.Key) + "=" + Brief(r.Value)
	if !r.Expires.IsZero() {
		text += " until " + r.Expires.UTC().Format(time.DateTime)
	}
	return text
}

// SameValue is bytes.Equal, except that an empty value differs from nil, which stands for an
// absent key.
func SameValue(a, b []byte) bool { return (a == nil) == (b == nil) && bytes.Equal(a, b) }
