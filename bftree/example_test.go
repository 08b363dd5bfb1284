package bftree_test

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"expvar"
	"fmt"
	"os"
	"strconv"
	"sync"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/flashbuf"
)

// check and must stand in for a real program's handling of errors.
func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func tempDir() (dir string, remove func()) {
	dir = must(os.MkdirTemp("", "example"))
	return dir, func() { check(os.RemoveAll(dir)) }
}

func Example() {
	dir, remove := tempDir()
	defer remove()

	// With the default options, a write is durable when it returns.
	tree := must(bftree.Open(dir, nil))
	check(tree.Put([]byte("pear"), []byte("green")))
	check(tree.Close())

	tree = must(bftree.Open(dir, nil))
	defer tree.Close()
	fmt.Printf("pear is %s\n", must(tree.Get([]byte("pear"))))
	if _, err := tree.Get([]byte("plum")); errors.Is(err, bftree.ErrNotFound) {
		fmt.Println("plum is absent")
	}
	// Output:
	// pear is green
	// plum is absent
}

func ExampleIter() {
	tree := must(bftree.Open("", &bftree.Options{InMemory: true}))
	defer tree.Close()
	for i, name := range []string{"one", "two", "three", "four"} {
		check(tree.Put([]byte(strconv.Itoa(i+1)), []byte(name)))
	}

	it := tree.NewIter(bftree.Range{Start: []byte("1"), End: []byte("4")})
	defer it.Close()
	for key, value := range it.All() {
		fmt.Printf("up: %s %s\n", key, value)
	}
	check(it.Err()) // a loop also ends at an error

	for ok := it.SeekLT([]byte("3")); ok; ok = it.Prev() {
		fmt.Printf("down: %s %s\n", it.Key(), it.Value())
	}
	check(it.Err())
	// Output:
	// up: 1 one
	// up: 2 two
	// up: 3 three
	// down: 2 two
	// down: 1 one
}

// Prefixes do the work of tables or buckets.
func ExamplePrefix() {
	tree := must(bftree.Open("", &bftree.Options{InMemory: true}))
	defer tree.Close()
	for _, key := range []string{"group/admins", "user/ada", "user/bob", "users"} {
		check(tree.Put([]byte(key), nil))
	}

	users := tree.NewIter(bftree.Prefix([]byte("user/")))
	defer users.Close()
	for key := range users.Backward() {
		fmt.Printf("%s\n", key)
	}
	check(users.Err())
	// Output:
	// user/bob
	// user/ada
}

// A batch moves a record: no reader and no crash finds both copies, or neither.
func ExampleBatch() {
	tree := must(bftree.Open("", &bftree.Options{InMemory: true}))
	defer tree.Close()
	check(tree.Put([]byte("todo/7"), []byte("water the plants")))

	var batch bftree.Batch
	batch.Delete([]byte("todo/7"))
	batch.Put([]byte("done/7"), []byte("water the plants"))
	check(tree.Apply(&batch))

	values := must(tree.GetMany([][]byte{[]byte("todo/7"), []byte("done/7")}))
	fmt.Printf("todo is absent: %t\ndone: %s\n", values[0] == nil, values[1])
	// Output:
	// todo is absent: true
	// done: water the plants
}

// Goroutines share a counter without a lock.
func ExampleTree_CompareAndSwap() {
	tree := must(bftree.Open("", &bftree.Options{InMemory: true}))
	defer tree.Close()

	key := []byte("visits")
	increment := func() {
		for {
			count := 0
			old, err := tree.Get(key) // nil if absent, which is how CompareAndSwap spells it
			if !errors.Is(err, bftree.ErrNotFound) {
				check(err)
				count = must(strconv.Atoi(string(old)))
			}
			if must(tree.CompareAndSwap(key, old, []byte(strconv.Itoa(count+1)))) {
				return
			}
		}
	}
	var visitors sync.WaitGroup
	for range 100 {
		visitors.Go(increment)
	}
	visitors.Wait()
	fmt.Printf("%s visits\n", must(tree.Get(key)))
	// Output: 100 visits
}

func ExampleTree_Snapshot() {
	tree := must(bftree.Open("", &bftree.Options{InMemory: true}))
	defer tree.Close()
	check(tree.Put([]byte("price"), []byte("10")))

	snapshot := must(tree.Snapshot())
	defer snapshot.Close() // until then, the space of what it sees is kept
	check(tree.Put([]byte("price"), []byte("12")))

	fmt.Printf("then: %s\n", must(snapshot.Get([]byte("price"))))
	fmt.Printf("now: %s\n", must(tree.Get([]byte("price"))))
	// Output:
	// then: 10
	// now: 12
}

// Large values bypass the cache, so they may be larger than it.
func ExampleTree_Put_largeValue() {
	dir, remove := tempDir()
	defer remove()
	tree := must(bftree.Open(dir, &bftree.Options{CacheSize: 1 << 20}))
	defer tree.Close()

	check(tree.Put([]byte("photo"), make([]byte, 4<<20)))
	err := tree.Put([]byte("photo"), make([]byte, bftree.MaxValueSize+1))

	fmt.Println("too large:", errors.Is(err, bftree.ErrTooLarge))
	fmt.Println("still stored:", len(must(tree.Get([]byte("photo"))))>>20, "MiB")
	// Output:
	// too large: true
	// still stored: 4 MiB
}

func ExampleTree_DeleteRange() {
	tree := must(bftree.Open("", &bftree.Options{InMemory: true}))
	defer tree.Close()
	for _, day := range []string{"2025-12-30", "2025-12-31", "2026-01-01", "2026-01-02"} {
		check(tree.Put([]byte(day), []byte("readings")))
	}

	check(tree.DeleteRange(bftree.Range{End: []byte("2026")}))

	it := tree.NewIter(bftree.Range{})
	defer it.Close()
	for day := range it.All() {
		fmt.Printf("%s\n", day)
	}
	check(it.Err())
	// Output:
	// 2026-01-01
	// 2026-01-02
}

// A queue adds at one end and deletes at the other. The space of old jobs is
// reused without Compact, so the store stays much smaller than what passed through.
func Example_queue() {
	dir, remove := tempDir()
	defer remove()
	tree := must(bftree.Open(dir, &bftree.Options{CacheSize: 1 << 20, Durability: bftree.NoLog}))
	defer tree.Close()

	const jobs, backlog, jobSize = 50_000, 1000, 1000
	queue := tree.NewIter(bftree.Range{})
	defer queue.Close()
	job := make([]byte, jobSize)
	for id := range uint64(jobs) {
		check(tree.Put(binary.BigEndian.AppendUint64(nil, id), job))
		if id >= backlog && queue.First() {
			check(tree.Delete(queue.Key()))
		}
	}
	check(queue.Err())

	if queue.First() {
		fmt.Println("oldest job:", binary.BigEndian.Uint64(queue.Key()))
	}
	fmt.Println("space was reused:", tree.Stats().DiskBytes < jobs*jobSize/4)
	// Output:
	// oldest job: 49000
	// space was reused: true
}

// Free space is reused by itself. Compact also returns it to the file system.
func ExampleTree_Compact() {
	dir, remove := tempDir()
	defer remove()
	tree := must(bftree.Open(dir, &bftree.Options{CacheSize: 1 << 20, Durability: bftree.NoLog}))
	defer tree.Close()
	for i := range 20_000 {
		check(tree.Put(fmt.Appendf(nil, "%05d", i), make([]byte, 500)))
	}
	check(tree.Sync())
	before := tree.Stats().DiskBytes

	check(tree.DeleteRange(bftree.Range{End: []byte("19000")}))
	check(tree.Compact(context.Background()))

	fmt.Println("under a quarter is left:", tree.Stats().DiskBytes < before/4)
	// Output: under a quarter is left: true
}

func ExampleTree_BulkLoad() {
	tree := must(bftree.Open("", &bftree.Options{InMemory: true}))
	defer tree.Close()

	squares := func(yield func(key, value []byte) bool) {
		for n := range 10_000 {
			// The zeros make the keys ascend as bytes, not only as numbers.
			if !yield(fmt.Appendf(nil, "%04d", n), []byte(strconv.Itoa(n*n))) {
				return
			}
		}
	}
	check(tree.BulkLoad(squares))

	fmt.Printf("%s\n", must(tree.Get([]byte("0012"))))
	// Output: 144
}

func ExampleTree_Backup() {
	dir, remove := tempDir()
	defer remove()
	tree := must(bftree.Open(dir+"/live", nil))
	defer tree.Close()
	check(tree.Put([]byte("draft"), []byte("first")))

	check(tree.Backup(context.Background(), dir+"/backup")) // writers may carry on meanwhile
	check(tree.Put([]byte("draft"), []byte("second")))

	// A backup is a store like any other.
	backup := must(bftree.Open(dir+"/backup", &bftree.Options{ReadOnly: true}))
	defer backup.Close()
	fmt.Printf("%s\n", must(backup.Get([]byte("draft"))))
	// Output: first
}

// The flash buffer is for SD cards and eMMC, where writes cost time and wear.
func Example_flash() {
	dir, remove := tempDir()
	defer remove()

	tree := must(bftree.Open(dir, &bftree.Options{
		CacheSize:  4 << 20,
		Durability: bftree.AsyncLog,
		Flash:      &flashbuf.Config{Policy: flashbuf.LSLRU},
	}))
	check(tree.Put([]byte("sensor/1"), []byte("21.5")))
	check(tree.Close())

	// The files are the same in either mode.
	tree = must(bftree.Open(dir, nil))
	defer tree.Close()
	fmt.Printf("%s\n", must(tree.Get([]byte("sensor/1"))))
	// Output: 21.5
}

// Published through expvar, the figures appear as JSON at /debug/vars of the
// program's HTTP server.
func ExampleTree_Stats_expvar() {
	tree := must(bftree.Open("", &bftree.Options{InMemory: true, CacheSize: 8 << 20}))
	defer tree.Close()

	vars, published := expvar.Get("stores").(*expvar.Map)
	if !published { // a name can be published only once
		vars = expvar.NewMap("stores")
	}
	vars.Set("sessions", expvar.Func(func() any { return tree.Stats() }))

	// This is what a monitor would read.
	var seen map[string]struct{ CacheSize int64 }
	check(json.Unmarshal([]byte(vars.String()), &seen))
	fmt.Println(seen["sessions"].CacheSize>>20, "MiB")
	// Output: 8 MiB
}
