package bftree

import (
	"context"
	"errors"
	"slices"

	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyset"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/store"
)

// SalvageReport says what [Salvage] has saved.
type SalvageReport struct {
	// Records is the number of keys in the new store, with those of its buckets.
	Records int64
	// Lost has every key that may be missing or stale. Outside its ranges, the new store is as
	// the old one was, and no key that was deleted has come back.
	Lost []LostRange
	// UnknownBuckets says that there may have been further buckets, of which not even the name is left.
	UnknownBuckets bool
}

// LostRange is keys that may be missing or stale.
type LostRange struct {
	Bucket string // empty for the tree's own keys
	Range  Range
}

// Salvage copies all that can be trusted of a damaged store into a new one, also if its headers,
// its index or parts of its log are gone. From is the store's directory or file, and is only read.
// If it is open elsewhere, the error is [ErrLocked].
// To becomes a store of the same kind. If it is a file that exists, or a directory that
// [Tree.Backup] would refuse, the error matches [io/fs.ErrExist].
//
// Salvage takes the memory of an open store, and needs room beside to for a second copy while it
// works. Opts, which may be nil, gives the CacheSize, the EncryptionKey of both stores, and a Logger,
// which gets its progress as "salvage" with the attributes step, done and total.
func Salvage(ctx context.Context, from, to string, opts *Options) (report SalvageReport, err error) {
	config, err := opts.resolve()
	if err != nil {
		return report, err
	} else if from == "" || to == "" || config.InMemory {
		return report, errors.New("bftree: Salvage needs two paths, and not the option InMemory")
	}
	var salvaged store.Salvaged
	if err := store.Salvage(ctx, from, to, config, &salvaged); err != nil {
		return report, err
	}
	report.Records = salvaged.Records
	report.addLost(&salvaged.Lost, salvaged.Buckets)
	return report, nil
}

// addLost divides spans of stored keys among the tree's own keys, the buckets that are known, and
// those that the spans' fences name.
func (r *SalvageReport) addLost(lost *keyset.Spans, names []string) {
	names = append(names, "")
	for span := range lost.All {
		first, named := keyspace.Around(span.Low)
		if span.Overlaps(keyspace.Buckets) && (!named || !first.All().Covers(span)) {
			r.UnknownBuckets = true
		}
		for _, fence := range [...][]byte{span.Low, span.High} {
			if space, named := keyspace.Around(fence); named {
				names = append(names, space.Name())
			}
		}
	}
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		space := keyspace.Own
		if name != "" {
			space = keyspace.Bucket(name)
		}
		for span := range lost.Within(space.All()) {
			keys := space.Bounds(span)
			if record.Below(keys.Low, keys.High) {
				r.Lost = append(r.Lost, LostRange{name, Range{Start: keys.Low, End: keys.High}})
			}
		}
	}
}
