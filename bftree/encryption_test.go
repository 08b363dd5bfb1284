package bftree_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

var encryptionKey, otherKey = randomBytes(1, 32), randomBytes(2, 32)

func TestOnlyTheRightKeyOpensAStore(t *testing.T) {
	encrypted, plain := t.TempDir(), t.TempDir()
	for dir, key := range map[string][]byte{encrypted: encryptionKey, plain: nil} {
		s := openSubject(t, dir, bftree.Options{EncryptionKey: key})
		s.put(keyOf(1), valueOf(1, largeValue))
		s.reopen(bftree.Options{EncryptionKey: key})
		s.verify()
		require(t, s.Close())
	}
	for _, c := range []struct {
		dir string
		key []byte
	}{{encrypted, nil}, {encrypted, otherKey}, {plain, encryptionKey}} {
		before := readFiles(t, c.dir)
		for _, readOnly := range []bool{false, true} {
			wantError(t, errorOf(bftree.Open(c.dir, &bftree.Options{EncryptionKey: c.key, ReadOnly: readOnly})), bftree.ErrEncryptionKey)
		}
		if !maps.Equal(before, readFiles(t, c.dir)) {
			t.Error("a refused Open changed the store")
		}
	}
	for _, size := range []int{0, 16, 33} {
		wantError(t, errorOf(bftree.Open(t.TempDir(), &bftree.Options{EncryptionKey: make([]byte, size)})), nil, "EncryptionKey", "32")
	}
}

const secret = "Rumpelstiltskin"

// A spy is a file system that notes the files to which the secret is written.
type spy struct {
	*simdisk.Disk
	leaks sync.Map // by file name
}

func (s *spy) Open(path string, mode vfs.Mode) (vfs.File, error) {
	file, err := s.Disk.Open(path, mode)
	if err != nil {
		return nil, err
	}
	return &watchedFile{file.(vfs.PageFile), s, path}, nil
}

func (s *spy) OpenPages(path string, mode vfs.Mode, opts vfs.PageOptions) (vfs.PageFile, error) {
	file, err := s.Disk.OpenPages(path, mode, opts)
	if err != nil {
		return nil, err
	}
	return &watchedFile{file, s, path}, nil
}

func (s *spy) see(path string, data []byte) {
	if bytes.Contains(data, []byte(secret)) {
		s.leaks.Store(strings.TrimRight(strings.TrimPrefix(filepath.ToSlash(path), filepath.ToSlash(s.Root())), ".0123456789"), true)
	}
}

type watchedFile struct {
	vfs.PageFile
	spy  *spy
	path string
}

func (f *watchedFile) WriteAt(data []byte, offset int64) (int, error) {
	f.spy.see(f.path, data)
	return f.PageFile.WriteAt(data, offset)
}

func (f *watchedFile) WriteBatch(requests []vfs.Request) {
	for _, r := range requests {
		f.spy.see(f.path, r.Buffer)
	}
	f.PageFile.WriteBatch(requests)
}

// leaksUnder puts the secret in keys, values, bucket names and so dictionaries, and returns the
// files in which it could be seen.
func leaksUnder(t *testing.T, key []byte) (files []string) {
	disk := &spy{Disk: simdisk.New(1)}
	t.Cleanup(vfs.Mount(disk.Root(), disk))
	in := func(name string) string { return filepath.Join(disk.Root(), name) }
	s := openSubject(t, in("store"), bftree.Options{EncryptionKey: key, Durability: bftree.AsyncLog})
	keyAt := func(i int) []byte { return fmt.Appendf(nil, "%s%d", secret, i) }
	for round := range 4 {
		defer s.snapshot().Close() // What they keep spills to the scratch file.
		for _, i := range shuffled(8000) {
			s.put(keyAt(i), fmt.Appendf(order(i), "%s%s", secret, randomBytes(round, i%100/99*largeValue)))
		}
		require(t, s.Bucket(secret).PutExpiring(keyAt(round), nil, time.Now().Add(time.Hour)))
	}
	s.reopen(bftree.Options{EncryptionKey: key, CacheSize: smallestCache, FastDir: in("fast"), FastSize: 1 << 20})
	for i := 0; s.Stats().FastReads == 0 && i < 1e6; i++ {
		verifyKey(t, s.want, s, keyAt(i*7%2000))
	}
	s.reopen(bftree.Options{EncryptionKey: key, Compress: true})
	require(t, errors.Join(s.Compact(t.Context()), s.Backup(t.Context(), in("backup"))))
	var stream bytes.Buffer
	snapshot := s.snapshot()
	require(t, errors.Join(errorOf(snapshot.WriteTo(&stream)), snapshot.Close()))
	disk.see("stream", stream.Bytes())

	verifyRecords(t, s.want, openSubject(t, in("backup"), bftree.Options{EncryptionKey: key}))
	verifyRecords(t, s.want, openFileSubject(t, fileWith(t, stream.Bytes()), bftree.Options{EncryptionKey: key}))
	for file := range disk.leaks.Range {
		files = append(files, file.(string))
	}
	return slices.Sorted(slices.Values(files))
}

func TestNothingIsWrittenInTheClear(t *testing.T) {
	want := []string{"/backup/bftree.db", "/fast/bftree.fast", "/store/bftree.db", "/store/bftree.db-log", "/store/bftree.db-scratch", "stream"}
	if leaks := leaksUnder(t, nil); !slices.Equal(leaks, want) {
		t.Errorf("without a key, the secret is in %q; want %q", leaks, want)
	}
	if leaks := leaksUnder(t, encryptionKey); len(leaks) > 0 {
		t.Errorf("the secret is in %q", leaks)
	}
}

// readAll opens an encrypted store, and reads all that it has.
func readAll(t *testing.T, file []byte) error {
	tree, err := bftree.OpenFile(fileWith(t, file), &bftree.Options{EncryptionKey: encryptionKey, ReadOnly: true, IO: bftree.IOSyscall})
	if err != nil {
		return err
	}
	return errors.Join(tree.Check(t.Context()), tree.Close())
}

func TestChangedOrSwappedPagesAreCorrupt(t *testing.T) {
	var files [2][]byte
	for i := range files {
		s := newSubject(t, bftree.Options{EncryptionKey: encryptionKey})
		s.load(100, 100)
		s.put(keyOf(0), valueOf(i, largeValue))
		var stream bytes.Buffer
		snapshot := s.snapshot()
		require(t, errors.Join(errorOf(snapshot.WriteTo(&stream)), snapshot.Close()))
		files[i] = stream.Bytes()
	}
	require(t, readAll(t, files[0]))
	const headers = 2 * pageSize // at each end of a stream
	for at := headers; at < len(files[0])-headers; at += pageSize {
		other := headers + (at-headers+pageSize)%(len(files[0])-2*headers)
		for name, damage := range map[string]func(page []byte){
			"a flipped bit":        func(page []byte) { page[at/pageSize*331%pageSize] ^= 1 },
			"a changed counter":    func(page []byte) { page[pageSize-8]++ },
			"another page":         func(page []byte) { copy(page, files[0][other:][:pageSize]) },
			"another store's page": func(page []byte) { copy(page, files[1][at:][:pageSize]) },
		} {
			file := bytes.Clone(files[0])
			if damage(file[at:]); !errors.Is(readAll(t, file), bftree.ErrCorrupt) {
				t.Errorf("%s at %d gives %v", name, at, readAll(t, file))
			}
		}
	}
}

// The two copies write the same records to the same places.
func TestTwoCopiesOfAStoreShareNoKeyStream(t *testing.T) {
	opts := bftree.Options{EncryptionKey: encryptionKey}
	s := openFileSubject(t, filepath.Join(t.TempDir(), "data.db"), opts)
	require(t, s.Close())
	original := readFiles(t, filepath.Dir(s.dir))["data.db"]
	blocks := map[string]bool{}
	for range 2 {
		s := openFileSubject(t, fileWith(t, []byte(original)), opts)
		s.put(keyOf(1), make([]byte, largeValue))
		require(t, s.Close())
		for block := range slices.Chunk([]byte(readFiles(t, filepath.Dir(s.dir))["data.db"][2*pageSize:]), pageSize) {
			if middle := string(block[2000:2016]); blocks[middle] {
				t.Fatalf("the bytes %x are there twice", middle)
			} else {
				blocks[middle] = true
			}
		}
	}
}
