package keyspace

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/record"
)

// Damage comes in spans of stored keys, whose fences may lie anywhere. This file puts such a span in
// a user's terms.

// All returns the stored keys of the space.
func (s Space) All() record.Span { return s.Span(record.Span{}) }

// Around returns the user's space that a fence lies in, if the fence names one.
func Around(fence []byte) (s Space, found bool) {
	s = Of(fence)
	if s == Own {
		return s, record.Below(fence, Buckets.Low)
	}
	return s, s.Name() != "" && s == Bucket(s.Name())
}

// Bounds returns the user's keys of the space that are stored in span, which overlaps the space.
// An open side is nil.
func (s Space) Bounds(span record.Span) (keys record.Span) {
	all := s.All()
	decode := func(fence []byte) []byte {
		if string(fence) == reserved || string(fence) == escapePrefix {
			return []byte(reserved)
		}
		return bytes.Clone(s.Decode(fence))
	}
	if bytes.Compare(span.Low, all.Low) > 0 {
		keys.Low = decode(span.Low)
	}
	if !span.Reaches(all.High) {
		keys.High = decode(span.High)
	}
	return keys
}

// DamageIn adds to an ErrCorrupt the keys that it concerns. It returns any other err as it is.
func DamageIn(span record.Span, err error) error {
	if err == nil || !errors.Is(err, fault.ErrCorrupt) {
		return err
	}
	return fmt.Errorf("%w; it affects %s", err, Describe(span.Clone()))
}

// DamageAt is DamageIn for one key.
func DamageAt(key []byte, err error) error {
	if err == nil || !errors.Is(err, fault.ErrCorrupt) {
		return err
	}
	return DamageIn(record.Span{Low: bytes.Clone(key), High: append(bytes.Clone(key), 0)}, err)
}

// Describe names the keys of a span, for a message.
func Describe(span record.Span) string {
	low, high := describeFence(span.Low, "the first key"), describeFence(span.High, "the end")
	if len(span.High) == len(span.Low)+1 && bytes.HasPrefix(span.High, span.Low) && span.High[len(span.Low)] == 0 && len(span.Low) > 0 {
		return "the key " + low
	}
	return "the keys from " + low + " up to " + high
}

func describeFence(fence []byte, open string) string {
	switch s, found := Around(fence); {
	case len(fence) == 0:
		return open
	case !Users.Contains(fence):
		return "the store's own tables"
	case !found:
		return "a place between two buckets"
	case s == Own:
		return fmt.Sprintf("%q", s.Bounds(record.Span{Low: bytes.Clone(fence)}).Low)
	default:
		return fmt.Sprintf("%q in bucket %q", string(fence[len(s):]), s.Name())
	}
}

// Widen returns what a range delete clears of a damaged leaf, in a store that has never had a bucket. A
// range with no end then also clears the place of the buckets, and that of the tables if there are none.
//
// In any other store, a whole bucket may have been lost between two others. It must go on giving
// ErrCorrupt, so no range delete clears more than its own keys.
func Widen(doomed record.Span, hasTables bool) record.Span {
	if bytes.Equal(doomed.High, Buckets.Low) {
		doomed.High = nil
		if hasTables {
			doomed.High = Users.High
		}
	}
	return doomed
}
