package bftree_test

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

var writeV2 = flag.Bool("write-v2", false, "make testdata/v2, which must be missing; only the second release may")

var (
	v2Dir = filepath.Join("testdata", "v2")
	v2Key = []byte("the key of the store in testdata")
)

// A history is writes, and the contents that they leave.
type history struct {
	t    *testing.T
	tree *bftree.Tree // nil if only the contents are wanted
	want model.Contents
}

type expiringSpace interface {
	PutExpiring(key, value []byte, at time.Time) error
	DeleteRange(bftree.Range) error
	NewIter(bftree.Range) *bftree.Iter
	Stat(key []byte) (bftree.Info, error)
}

func spaceOf(tree *bftree.Tree, bucket string) expiringSpace {
	if bucket == "" {
		return tree
	}
	return tree.Bucket(bucket)
}

func (h history) do(work func() error) {
	if h.tree != nil {
		require(h.t, work())
	}
}

func (h history) put(bucket string, key, value []byte, at time.Time) {
	h.do(func() error { return spaceOf(h.tree, bucket).PutExpiring(key, value, at) })
	h.want.Apply(model.Edit{Bucket: bucket, Key: key, Value: append([]byte{}, value...), Expires: at})
}

func (h history) delete(bucket string, from, to int) {
	h.do(func() error { return spaceOf(h.tree, bucket).DeleteRange(keyRange(from, to)) })
	h.want.Apply(model.Edit{Bucket: bucket, Span: new(model.Range(keyRange(from, to)))})
}

// writeEachKind writes a record of each kind, under keys from first on.
func (h history) writeEachKind(first int) {
	never, later := time.Time{}, time.Date(9000, 1, 1, 0, 0, 0, 0, time.UTC)
	noise := make([]byte, 5000) // It does not compress, and so takes an extent.
	for i, state := 0, uint64(first); i < len(noise); i++ {
		state = state*6364136223846793005 + 1442695040888963407
		noise[i] = byte(state >> 56)
	}
	for _, bucket := range []string{"", "orders"} {
		h.put(bucket, keyOf(first), nil, never)
		h.put(bucket, keyOf(first+1), v2Order(first), later)
		h.put(bucket, keyOf(first+2), noise, never)
		h.put(bucket, keyOf(first+3), noise[:2100], later)
		h.delete(bucket, first+10, first+20)
	}
	h.put("", fmt.Append([]byte(strings.Repeat("\xff", 9)), first), []byte("escaped"), never)
	h.do(func() error { return h.tree.PutExpiring(fmt.Append(nil, "expired ", first), nil, time.Unix(1, 0)) })
}

func v2Order(i int) []byte {
	return fmt.Appendf(nil, `{"id":%d,"note":"%s","total":%d}`, i, strings.Repeat("leave it at the door; ", 20), i*i%9973)
}

// makeV2 is the history of the stores in testdata/v2. Neither may change: every later release must read them.
func (h history) makeV2() {
	for i := range 600 {
		h.put("orders", keyOf(i), v2Order(i), time.Time{})
	}
	h.writeEachKind(100)
	h.do(func() error { return h.tree.Compact(h.t.Context()) }) // into leaves and shared slots, with a dictionary
	h.writeEachKind(200)
	h.do(func() error { return h.tree.Checkpoint() }) // unmerged, in the index
	h.writeEachKind(300)                              // in the log
}

func writeV2Stores(t *testing.T) {
	require(t, os.Mkdir(v2Dir, 0o755))
	for name, key := range map[string][]byte{"crashed": nil, "encrypted": v2Key} {
		s := openSubject(t, t.TempDir(), bftree.Options{Compress: true, EncryptionKey: key})
		history{t, s.Tree, model.Contents{}}.makeV2()
		require(t, os.CopyFS(filepath.Join(v2Dir, name), os.DirFS(s.dir)))
		if key == nil {
			require(t, os.Mkdir(filepath.Join(v2Dir, "stream"), 0o755))
			require(t, os.WriteFile(filepath.Join(v2Dir, "stream", storeFile), streamOf(t, s.snapshot(), func() {}), 0o644))
		}
	}
}

func contentsOf(t *testing.T, tree *bftree.Tree) model.Contents {
	buckets, err := tree.Buckets()
	require(t, err)
	found := model.Contents{}
	for _, bucket := range append(buckets, "") {
		it := spaceOf(tree, bucket).NewIter(bftree.Range{})
		for key, value := range it.All() {
			info, err := spaceOf(tree, bucket).Stat(key)
			require(t, err)
			record := &model.Record{Key: bytes.Clone(key), Value: bytes.Clone(value), Expires: info.Expires}
			found[bucket] = append(found[bucket], record)
		}
		require(t, it.Close())
	}
	return found
}

func TestFormat2StillOpens(t *testing.T) {
	if *writeV2 {
		writeV2Stores(t)
	}
	h := history{t: t, want: model.Contents{}}
	h.makeV2()
	for name, key := range map[string][]byte{"crashed": nil, "stream": nil, "encrypted": v2Key} {
		dir := t.TempDir()
		require(t, os.CopyFS(dir, os.DirFS(filepath.Join(v2Dir, name))))
		for _, readOnly := range []bool{true, false, true} {
			tree, err := bftree.Open(dir, &bftree.Options{ReadOnly: readOnly, EncryptionKey: key})
			require(t, err)
			if found := contentsOf(t, tree); !found.Equal(h.want) {
				t.Errorf("%s: %s", name, found.Difference(h.want))
			}
			require(t, errors.Join(tree.Check(t.Context()), tree.Close()))
		}
	}
}
