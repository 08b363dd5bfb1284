package workload

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// Reader reads one key space.
type Reader interface {
	Get(key []byte) ([]byte, error)
	AppendGet(dst, key []byte) ([]byte, error)
	GetMany(keys [][]byte) ([][]byte, error)
	NewIter(span bftree.Range) *bftree.Iter
	Has(key []byte) (bool, error)
	Stat(key []byte) (bftree.Info, error)
	Count(span bftree.Range) (int64, error)
}

// Source is a Tree, a Snapshot or a Tx.
type Source interface {
	Reader
	Bucket(name string) *bftree.Bucket
	Buckets() ([]string, error)
}

// ReaderOf returns the reader of a bucket, or from itself for model.Own.
func ReaderOf(from Source, bucket string) Reader {
	if bucket == model.Own {
		return from
	}
	return from.Bucket(bucket)
}

// LookUp is Get, except that an absent key gives nil and no error.
func LookUp(from Reader, key []byte) ([]byte, error) {
	value, err := from.Get(key)
	switch {
	case errors.Is(err, bftree.ErrNotFound):
		return nil, nil
	case err == nil && value == nil:
		return nil, fmt.Errorf("wrong answer: Get(%s) returned nil, nil", model.Brief(key))
	}
	return value, err
}

// ReadAll returns every record of a key space, or the records before an error.
//
// Where likely has a record with the same key and value, ReadAll returns that record and saves
// a copy. So the deadlines in the result are not the store's. ReadDeadlines reads those.
func ReadAll(from Reader, likely model.Records) (model.Records, error) {
	it := from.NewIter(bftree.Range{})
	found := make(model.Records, 0, len(likely))
	for key, value := range it.All() {
		for len(likely) > 0 && bytes.Compare(likely[0].Key, key) < 0 {
			likely = likely[1:]
		}
		if likely.At(0).Equal(&model.Record{Key: key, Value: value}) {
			found = append(found, likely[0])
		} else {
			found = append(found, &model.Record{Key: bytes.Clone(key), Value: append([]byte{}, value...)})
		}
	}
	return found, errors.Join(it.Err(), it.Close())
}

// ReadContents is ReadAll for every key space. It also checks that Buckets lists no empty bucket.
func ReadContents(from Source, likely model.Contents) (model.Contents, error) {
	names, err := from.Buckets()
	if err != nil {
		return nil, err
	}
	found := model.Contents{}
	for _, bucket := range append([]string{model.Own}, names...) {
		found[bucket], err = ReadAll(ReaderOf(from, bucket), likely[bucket])
		if err != nil {
			return nil, err
		}
	}
	if !slices.Equal(names, found.Buckets()) {
		return nil, fmt.Errorf("wrong answer: Buckets gave %x, but those with keys are %x", names, found.Buckets())
	}
	return found, nil
}

// ReadDeadlines gives the records of found the deadlines that the store has for them. It asks
// only for the keys that have a deadline in one of the states.
func ReadDeadlines(from Source, found model.Contents, states []model.Contents) error {
	done := map[*model.Record]bool{}
	for _, state := range states {
		for _, bucket := range append(state.Buckets(), model.Own) {
			for _, r := range state[bucket] {
				if r.Expires.IsZero() || done[r] {
					continue
				}
				done[r] = true
				if err := readDeadline(ReaderOf(from, bucket), found[bucket], r.Key); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// readDeadline replaces the record of key, if found has one, by a record with the stored deadline.
func readDeadline(from Reader, found model.Records, key []byte) error {
	index, has := found.Search(key)
	if !has {
		return nil
	}
	info, err := from.Stat(key)
	if err != nil {
		return err
	}
	found[index] = &model.Record{Key: key, Value: found[index].Value, Expires: info.Expires}
	return nil
}
