package raftstore

import (
	"bytes"
	"errors"
	"io/fs"
	"maps"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/gobftree/go-bftree/bftree"
)

func randomBytes(random *rand.Rand, size int) []byte {
	var data []byte
	for range size {
		data = append(data, byte(random.Uint32()))
	}
	return data
}

func randomEntry(random *rand.Rand, index uint64) *raft.Log {
	entry := &raft.Log{
		Index:      index,
		Term:       random.Uint64() >> random.IntN(64),
		Type:       raft.LogType(random.IntN(6)),
		Data:       randomBytes(random, random.IntN(1<<random.IntN(14))),
		Extensions: randomBytes(random, random.IntN(3)),
	}
	if random.IntN(4) > 0 {
		entry.AppendedAt = time.Unix(random.Int64N(1<<33)-1<<32, random.Int64N(1e9)).UTC()
	}
	return entry
}

// wantEntries checks the bounds of a log, and every index up to limit.
func wantEntries(t *testing.T, store *LogStore, want map[uint64]*raft.Log, limit uint64) {
	t.Helper()
	var wantFirst, wantLast uint64
	if indexes := slices.Sorted(maps.Keys(want)); len(indexes) > 0 {
		wantFirst, wantLast = indexes[0], indexes[len(indexes)-1]
	}
	first, firstErr := store.FirstIndex()
	last, lastErr := store.LastIndex()
	must(t, errors.Join(firstErr, lastErr))
	if first != wantFirst || last != wantLast {
		t.Fatalf("log spans %d to %d, want %d to %d", first, last, wantFirst, wantLast)
	}
	var got raft.Log // reused, as callers do
	for index := range limit + 1 {
		err := store.GetLog(index, &got)
		if want[index] == nil && err != raft.ErrLogNotFound { //nolint:errorlint // Raft compares with ==
			t.Fatalf("absent entry %d: %v", index, err)
		}
		if want[index] != nil && (err != nil || !reflect.DeepEqual(&got, want[index])) {
			t.Fatalf("entry %d: got %+v, %v, want %+v", index, got, err, want[index])
		}
	}
}

func TestLogMatchesModel(t *testing.T) {
	const seed, limit = 1, 400
	t.Log("seed", seed)
	random := rand.New(rand.NewPCG(seed, 0))
	dir := t.TempDir()
	store := openLog(t, dir)
	must(t, store.SetUint64([]byte("CurrentTerm"), 7)) // must not show as an entry
	model := map[uint64]*raft.Log{}
	for step := range 120 {
		wantEntries(t, store, model, limit)
		first, last := 1+random.Uint64N(limit), random.Uint64N(limit+1)
		switch {
		case step%30 == 29:
			must(t, store.Close())
			store = openLog(t, dir)
		case random.IntN(3) == 0:
			must(t, store.DeleteRange(first, last))
			maps.DeleteFunc(model, func(index uint64, _ *raft.Log) bool { return first <= index && index <= last })
		default:
			var entries []*raft.Log
			for index := first; index <= min(last, first+63); index++ {
				model[index] = randomEntry(random, index)
				entries = append(entries, model[index])
			}
			must(t, store.StoreLogs(entries))
		}
	}
	must(t, store.StoreLog(&raft.Log{Index: math.MaxUint64}))
	must(t, store.DeleteRange(0, math.MaxUint64))
	wantEntries(t, store, nil, limit)
	if term, err := store.GetUint64([]byte("CurrentTerm")); term != 7 || err != nil {
		t.Errorf("term after emptying the log: %d, %v", term, err)
	}
}

func TestStoreLogsAtTheSizeLimits(t *testing.T) {
	store := openLog(t, t.TempDir())
	huge := bytes.Repeat([]byte{7}, maxEntrySize)
	err := store.StoreLogs([]*raft.Log{{Index: 1}, {Index: 2, Data: huge, Extensions: []byte{1}}})
	wantError(t, "oversized entry", err, bftree.ErrTooLarge)
	wantEntries(t, store, nil, 2)

	want := map[uint64]*raft.Log{
		1: {Index: 1, Term: math.MaxUint64, Data: huge},
		2: {Index: 2, Data: huge[:100]},
		3: {Index: 3, Data: huge[:1]}, // in a second batch
	}
	must(t, store.StoreLogs([]*raft.Log{want[1], want[2], want[3]}))
	for index, entry := range want {
		var got raft.Log
		if err := store.GetLog(index, &got); err != nil || !bytes.Equal(got.Data, entry.Data) {
			t.Errorf("entry %d: %d bytes, %v", index, len(got.Data), err)
		}
	}
}

func TestGetLogRefusesUnreadableEntries(t *testing.T) {
	store := openLog(t, t.TempDir())
	key := entryKey(1)
	whole := appendEntry(nil, &raft.Log{Term: 300, Extensions: []byte("x")})
	for size := range whole {
		must(t, store.tree.Put(key[:], whole[:size]))
		wantError(t, "short entry", store.GetLog(1, new(raft.Log)), bftree.ErrCorrupt)
	}
	whole[0]++
	must(t, store.tree.Put(key[:], whole))
	wantError(t, "later format", store.GetLog(1, new(raft.Log)), bftree.ErrVersion)
}

func TestStableStore(t *testing.T) {
	store := openLog(t, t.TempDir())
	key := []byte("key")
	_, bytesErr := store.Get(key)
	number, numberErr := store.GetUint64(key)
	for _, err := range []error{bytesErr, numberErr} {
		if err == nil || err.Error() != "not found" || number != 0 {
			t.Errorf("absent key: %d, %v; Raft needs 0 and the exact text", number, err)
		}
	}
	for _, want := range []string{"", "short"} {
		must(t, store.Set(key, []byte(want)))
		if got, err := store.Get(key); string(got) != want || err != nil {
			t.Errorf("got %q, %v, want %q", got, err, want)
		}
		if _, err := store.GetUint64(key); err == nil {
			t.Errorf("%q passed for a number", want)
		}
	}
	must(t, store.Set(make([]byte, MaxKeySize), nil))
	wantError(t, "long key", store.Set(make([]byte, MaxKeySize+1), nil), bftree.ErrTooLarge)
	wantError(t, "empty key", store.Set(nil, nil), bftree.ErrEmptyKey)

	must(t, store.Close())
	_, err := store.Get(key)
	wantError(t, "Get after Close", err, bftree.ErrClosed)
	_, err = store.LastIndex()
	wantError(t, "LastIndex after Close", err, bftree.ErrClosed)
	wantError(t, "GetLog after Close", store.GetLog(1, new(raft.Log)), bftree.ErrClosed)
}

func TestOpenRefusesTheWrongStore(t *testing.T) {
	wantRefusal := func(err error, text string) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("got %v, want an error with %q", err, text)
		}
	}
	dir := t.TempDir()
	_, err := OpenLog(dir, &bftree.Options{Durability: bftree.AsyncLog})
	wantRefusal(err, "must be SyncLog")

	must(t, openFSM(t, dir).Close())
	_, err = OpenLog(dir, nil)
	wantRefusal(err, "holds a state machine, not a Raft log")

	fsm := openFSM(t, dir)
	must(t, fsm.tree.Put(roleKey, []byte{formatVersion + 1}))
	must(t, fsm.Close())
	_, err = OpenFSM(dir, nil)
	wantError(t, "later format", err, bftree.ErrVersion)

	dir = t.TempDir()
	tree, err := bftree.Open(dir, nil)
	must(t, err)
	must(t, errors.Join(tree.Put([]byte("mine"), nil), tree.Close()))
	_, err = OpenFSM(dir, nil)
	wantRefusal(err, "holds other data")
}

// A failingLog cannot read the entry at one index.
type failingLog struct {
	raft.LogStore
	index uint64
}

var errUnreadable = errors.New("unreadable")

func (l failingLog) GetLog(index uint64, entry *raft.Log) error {
	if index == l.index {
		return errUnreadable
	}
	return l.LogStore.GetLog(index, entry)
}

func TestImportLog(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 0))
	source := raft.NewInmemStore()
	want := map[uint64]*raft.Log{}
	for _, index := range []uint64{3, 4, 5, 6, 50, 51} {
		want[index] = randomEntry(random, index)
		must(t, source.StoreLog(want[index]))
	}
	numbers := map[string]uint64{"CurrentTerm": 9, "LastVoteTerm": 8}
	for key, number := range numbers {
		must(t, source.SetUint64([]byte(key), number))
	}
	texts := state{"LastVoteCand": "node2", "mine": "kept"}
	for key, text := range texts {
		must(t, source.Set([]byte(key), []byte(text)))
	}

	dir := t.TempDir()
	wantError(t, "failing source", ImportLog(dir, failingLog{source, 50}, source), errUnreadable)
	if _, err := OpenLog(dir, nil); err == nil || !strings.Contains(err.Error(), "unfinished import") {
		t.Fatalf("opening an unfinished import: %v", err)
	}
	must(t, source.DeleteRange(3, 3)) // the second attempt must not keep it from the first
	delete(want, 3)
	must(t, ImportLog(dir, source, source, []byte("mine"), []byte("absent")))
	wantError(t, "import over a log", ImportLog(dir, source, source), fs.ErrExist)

	store := openLog(t, dir)
	wantEntries(t, store, want, 60)
	for key, number := range numbers {
		if got, err := store.GetUint64([]byte(key)); got != number || err != nil {
			t.Errorf("%s: got %d, %v", key, got, err)
		}
	}
	for key, text := range texts {
		if got, err := store.Get([]byte(key)); string(got) != text || err != nil {
			t.Errorf("%s: got %q, %v", key, got, err)
		}
	}
	_, err := store.Get([]byte("absent"))
	wantError(t, "absent key", err, ErrKeyNotFound)
}
