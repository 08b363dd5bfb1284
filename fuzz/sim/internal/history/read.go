package history

import (
	"bytes"
	"fmt"
	"time"

	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// Detail says how much a read has told of its range.
type Detail uint8

const (
	// Values is a read that gave the keys and values of Found.
	Values Detail = iota
	// Records is Values with the deadlines too.
	Records
	// Sizes is a read that gave the keys, the deadlines and the lengths of the values.
	Sizes
	// Number is a read that gave Count.
	Number
	// Presence is a read that told whether there is any key. If there is, Count is 1.
	Presence
	// Mismatch is a read of one key that told only that Found is not what the store has.
	Mismatch
)

// A Read is what a call has learnt about a range of keys.
type Read struct {
	Bucket string
	Span   model.Range
	Detail Detail
	Found  model.Records
	Count  int
}

func (r *Read) String() string {
	where := model.BriefRange(r.Span) + " in " + model.BriefBucket(r.Bucket)
	switch {
	case r.Detail == Number || r.Detail == Presence:
		return fmt.Sprintf("counts %d in %s", r.Count, where)
	case r.Detail == Mismatch:
		return fmt.Sprintf("finds other than %v in %s", r.Found, where)
	case len(r.Found) > 1:
		return fmt.Sprintf("finds %d records in %s", len(r.Found), where)
	default:
		return fmt.Sprintf("finds %v in %s", r.Found.At(0), where)
	}
}

// A window is the times by which a call may have judged deadlines. The latest is the highest that
// the clock has ever shown, since a key may have been removed before the clock was set back.
type window struct{ earliest, latest time.Time }

func (w window) mayHide(r *model.Record) bool {
	return !r.Expires.IsZero() && !r.Expires.After(w.latest)
}

func (w window) mayShow(r *model.Record) bool {
	return r.Expires.IsZero() || r.Expires.After(w.earliest)
}

// shows reports whether found is what the read would give for the record.
func (r *Read) shows(found, record *model.Record) bool {
	switch r.Detail {
	case Sizes:
		return bytes.Equal(found.Key, record.Key) && len(found.Value) == len(record.Value) && found.Expires.Equal(record.Expires)
	case Records:
		return found.Equal(record) && found.Expires.Equal(record.Expires)
	default:
		return found.Equal(record)
	}
}

// A verdict is the result of comparing a read with the model.
type verdict struct {
	wrong bool
	// These are where the two differ. Either may be nil.
	found, want *model.Record
	// expired is the latest deadline that must have passed for the read to be right.
	expired time.Time
}

// judge compares the read with the records that the model has in its range.
func (r *Read) judge(records model.Records, w window, relaxed rules) verdict {
	switch r.Detail {
	case Number, Presence:
		return verdict{wrong: !r.allowsCount(records, w, relaxed)}
	case Mismatch:
		return verdict{wrong: !r.allowsMismatch(records.At(0), w), want: records.At(0)}
	}
	var v verdict
	rest := r.Found
	for _, record := range records {
		switch {
		case len(rest) > 0 && r.shows(rest[0], record) && w.mayShow(record):
			rest = rest[1:]
		case !w.mayHide(record):
			return verdict{wrong: true, found: rest.At(0), want: record}
		case record.Expires.After(v.expired):
			v.expired = record.Expires
		}
	}
	v.wrong, v.found = len(rest) > 0, rest.At(0)
	return v
}

func (r *Read) allowsCount(records model.Records, w window, relaxed rules) bool {
	least, most := 0, 0
	for _, record := range records {
		if !w.mayHide(record) {
			least++
		}
		if w.mayShow(record) {
			most++
		}
	}
	if r.Detail == Presence {
		return min(least, 1) <= r.Count && r.Count <= most
	}
	if relaxed.countExpired {
		most = len(records) + relaxed.overcount
	}
	return least <= r.Count && r.Count <= most
}

func (r *Read) allowsMismatch(record *model.Record, w window) bool {
	expected := r.Found.At(0)
	mayBeAbsent := record == nil || w.mayHide(record)
	mayBePresent := record != nil && w.mayShow(record)
	return mayBeAbsent && expected != nil || mayBePresent && !record.Equal(expected)
}
