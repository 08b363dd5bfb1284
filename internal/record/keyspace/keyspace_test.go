package keyspace_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
)

var names = []string{"\x00", "\x01", "\x01\x01", "a", "a\x00", "\xff", "\xff\xff", strings.Repeat("\xff", keyspace.MaxNameSize)}

func allSpaces() []keyspace.Space {
	spaces := []keyspace.Space{keyspace.Own}
	for _, name := range names {
		spaces = append(spaces, keyspace.Bucket(name))
	}
	return spaces
}

// edgeKeys returns keys on every side of the reserved prefix, in order.
func edgeKeys() (keys [][]byte) {
	for _, run := range []int{0, 7, 8, 9, 16} {
		for _, rest := range []string{"\x00", "\x01", "\x01\x01a", "\x01\x01ab", "\x02", "a", "\xfe", "\xff"} {
			keys = append(keys, []byte(strings.Repeat("\xff", run)+rest))
		}
	}
	slices.SortFunc(keys, bytes.Compare)
	return keys
}

func TestEncodingKeepsOrderAndCanBeUndone(t *testing.T) {
	for _, space := range allSpaces() {
		var previous []byte
		for _, key := range edgeKeys() {
			stored := space.Encode(nil, key)
			if bytes.Compare(previous, stored) >= 0 {
				t.Errorf("%q is stored as %q, which is not above %q", key, stored, previous)
			}
			if !bytes.Equal(space.Decode(stored), key) || keyspace.Of(stored) != space || space.AsIs(key) != bytes.Equal(stored, key) {
				t.Errorf("%q of %q comes back as %q of %q", key, space, space.Decode(stored), keyspace.Of(stored))
			}
			previous = stored
		}
	}
}

func TestASpanHoldsJustItsOwnKeysOfItsOwnSpace(t *testing.T) {
	keys, spaces := edgeKeys(), allSpaces()
	fences := append([][]byte{nil}, keys...)
	for _, other := range spaces {
		for _, key := range keys {
			stored := other.Encode(nil, key)
			if keyspace.Buckets.Contains(stored) != (other != keyspace.Own) || keyspace.Reserved.Contains(stored) == other.AsIs(key) {
				t.Errorf("%q of %q is on the wrong side of Buckets or Reserved", key, other)
			}
			for _, space := range spaces {
				for _, fence := range fences {
					for _, span := range []record.Span{{Low: fence}, {High: fence}} {
						if got := space.Span(span).Contains(stored); got != (space == other && span.Contains(key)) {
							t.Fatalf("%q of %q holds %q of %q: %v", span, space, key, other, got)
						}
					}
				}
			}
		}
	}
}

func TestASpaceKnowsItsName(t *testing.T) {
	for i, space := range allSpaces() {
		if want := append([]string{""}, names...)[i]; space.Name() != want {
			t.Errorf("the name is %q, want %q", space.Name(), want)
		}
	}
}
