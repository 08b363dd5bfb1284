package datastore

import (
	"context"
	"errors"
	"time"

	ds "github.com/ipfs/go-datastore"

	"github.com/gobftree/go-bftree/bftree"
)

// A keySpace is a bftree.Tree or a transaction.
type keySpace interface {
	Get(key []byte) ([]byte, error)
	Stat(key []byte) (bftree.Info, error)
	Put(key, value []byte) error
	PutExpiring(key, value []byte, at time.Time) error
	Delete(key []byte) error
}

// calls is the calls on single keys, which a Datastore and a transaction share.
type calls struct{ keys keySpace }

// storable reports whether the tree could hold key. Any other key is absent.
func storable(key ds.Key) bool {
	size := len(key.String())
	return size > 0 && size <= bftree.MaxKeySize
}

// refusesKey reports whether err is the tree's answer to a key that is not storable.
func refusesKey(err error) bool {
	return errors.Is(err, bftree.ErrTooLarge) || errors.Is(err, bftree.ErrEmptyKey)
}

// asNotFound gives go-datastore's error for a read of a key that is absent or not storable.
func asNotFound(err error) error {
	if errors.Is(err, bftree.ErrNotFound) || refusesKey(err) {
		return ds.ErrNotFound
	}
	return err
}

// Get returns the value of key, or ErrNotFound.
func (c calls) Get(_ context.Context, key ds.Key) ([]byte, error) {
	value, err := c.keys.Get(key.Bytes())
	return value, asNotFound(err)
}

// GetSize returns the length of the value of key, or ErrNotFound. It does not read a large value.
func (c calls) GetSize(_ context.Context, key ds.Key) (int, error) {
	info, err := c.keys.Stat(key.Bytes())
	if err != nil {
		return -1, asNotFound(err)
	}
	return info.Size, nil
}

// Has reports whether key is present.
func (c calls) Has(ctx context.Context, key ds.Key) (bool, error) {
	_, err := c.GetSize(ctx, key)
	if errors.Is(err, ds.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// GetExpiration returns the deadline of key, which is zero if it has none, or ErrNotFound.
func (c calls) GetExpiration(_ context.Context, key ds.Key) (time.Time, error) {
	info, err := c.keys.Stat(key.Bytes())
	return info.Expires, asNotFound(err)
}

// Put sets the value of key, and clears its deadline.
func (c calls) Put(_ context.Context, key ds.Key, value []byte) error {
	return c.keys.Put(key.Bytes(), value)
}

// PutWithTTL is Put of a key that expires after ttl.
func (c calls) PutWithTTL(_ context.Context, key ds.Key, value []byte, ttl time.Duration) error {
	return c.keys.PutExpiring(key.Bytes(), value, time.Now().Add(ttl))
}

// Delete removes key. It is no error if the key is absent, or too long to be present.
func (c calls) Delete(_ context.Context, key ds.Key) error {
	// The tree is asked about every key, so that a closed or read-only store always says so.
	err := c.keys.Delete(key.Bytes())
	if !storable(key) && refusesKey(err) {
		return nil
	}
	return err
}

func (c calls) setTTL(ctx context.Context, key ds.Key, ttl time.Duration) error {
	value, err := c.Get(ctx, key)
	if err != nil {
		return err
	}
	return c.PutWithTTL(ctx, key, value, ttl)
}
