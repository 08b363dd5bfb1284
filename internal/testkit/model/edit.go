package model

import "time"

// LongAgo is a deadline that has passed on every clock that a test uses. The model needs no
// clock to know that, so it treats a put with this deadline as a delete.
var LongAgo = time.Date(1990, 1, 1, 0, 0, 0, 1, time.UTC)

// Edit is one change to one key space. If Span is set, the edit deletes that range. Otherwise
// it deletes Key if Value is nil, and puts Key if Value is not nil.
type Edit struct {
	Bucket     string // or Own
	Key, Value []byte
	Span       *Range
	Expires    time.Time // the deadline of a put, or zero for none
}

// record returns what an edit of a single key leaves under that key, or nil if it leaves nothing.
func (e Edit) record() *Record {
	if e.Value == nil || e.Expires.Equal(LongAgo) {
		return nil
	}
	return &Record{Key: e.Key, Value: e.Value, Expires: e.Expires}
}

// String describes the edit briefly.
func (e Edit) String() string {
	if e.Span != nil {
		return "delete " + BriefRange(*e.Span) + " in " + BriefBucket(e.Bucket)
	}
	return Brief(e.Key) + "=" + Brief(e.Value) + " in " + BriefBucket(e.Bucket)
}
