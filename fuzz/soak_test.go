package fuzz

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"runtime"
	"testing"
	"time"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
)

var soakTime = flag.Duration("soak", 0, "run TestSoakOfProcesses for this long, and want its resources to level off")

// soakVariable holds the orders of a test binary that is to run the soak's writers.
const soakVariable = "BFTREE_SOAK_CHILD"

const (
	soakAccounts = 20_000
	soakWriters  = 3
	soakLife     = 5 * time.Second // of the keys that expire
	soakTick     = 100 * time.Millisecond
)

// resources is what a process uses. It needs Linux.
type resources struct{ Memory, Descriptors, Disk int64 }

func ownResources() (r resources, err error) {
	statm, err := os.ReadFile("/proc/self/statm")
	if err == nil {
		_, err = fmt.Sscan(string(statm), new(int64), &r.Memory)
	}
	descriptors, listErr := os.ReadDir("/proc/self/fd")
	r.Memory, r.Descriptors = r.Memory*int64(os.Getpagesize()), int64(len(descriptors))
	return r, errors.Join(err, listErr)
}

// soakReport goes to the parent at each tick.
type soakReport struct {
	Durable int64 // transfers
	resources
}

// amount returns the number that a value starts with, or zero for an absent key.
func amount(b *bftree.Bucket, key []byte) (int64, error) {
	value, err := b.Get(key)
	if errors.Is(err, bftree.ErrNotFound) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	return int64(binary.LittleEndian.Uint64(value)), nil
}

func deposit(b *bftree.Bucket, key []byte, change int64) error {
	old, err := amount(b, key)
	if err != nil {
		return err
	}
	padding := bytes.Repeat(key, 8<<rand.IntN(8)) // Some values take an extent.
	return b.Put(key, append(binary.LittleEndian.AppendUint64(nil, uint64(old+change)), padding...))
}

// transfer moves money between accounts, counts that, and leaves a receipt that expires.
func transfer(tx *bftree.Tx, writer int) error {
	account := func() []byte { return fmt.Append(nil, "account ", rand.IntN(soakAccounts)) }
	accounts, sum := tx.Bucket("accounts"), rand.Int64N(100)
	return errors.Join(deposit(accounts, account(), -sum), deposit(accounts, account(), sum),
		deposit(tx.Bucket("transfers"), []byte{byte(writer)}, 1),
		tx.PutExpiring(fmt.Append(nil, "receipt ", rand.Uint64()), bytes.Repeat(account(), 30), time.Now().Add(soakLife)))
}

func total(b *bftree.Bucket) (sum int64, err error) {
	it := b.NewIter(bftree.Range{})
	for _, value := range it.All() {
		sum += int64(binary.LittleEndian.Uint64(value))
	}
	return sum, it.Close()
}

func soakUntilKilled(encoded string) error {
	var orders childOrders
	if err := json.Unmarshal([]byte(encoded), &orders); err != nil {
		return err
	}
	tree, err := bftree.Open(orders.Dir, orders.Options)
	if err != nil {
		return err
	}
	failures := make(chan error)
	for writer := range soakWriters {
		go func() {
			for range time.Tick(3 * time.Millisecond) { // A steady rate keeps the number of receipts steady.
				if err := tree.Update(func(tx *bftree.Tx) error { return transfer(tx, writer) }); err != nil {
					failures <- err
				}
			}
		}()
	}
	for ticks := time.Tick(soakTick); err == nil; {
		select {
		case err = <-failures:
		case <-ticks:
			durable, readErr := total(tree.Bucket("transfers"))
			used, statErr := ownResources()
			used.Disk = tree.Stats().DiskBytes
			if err = errors.Join(readErr, statErr, tree.Sync()); err == nil {
				err = json.NewEncoder(os.Stdout).Encode(soakReport{durable, used}) // It fails once the parent has gone.
			}
		}
	}
	return err
}

// A soak is the parent's side.
type soak struct {
	*workload.Generator
	t       *testing.T
	seed    uint64
	root    string
	durable int64
	reader  *bftree.Tree
	readAt  int64 // the transfers that reader saw at first
	readers int
}

// auditBooks returns the transfers that a reader sees, and wants the accounts to balance.
func (s *soak) auditBooks() int64 {
	balance, err := total(s.reader.Bucket("accounts"))
	transfers, countErr := total(s.reader.Bucket("transfers"))
	if must(s.t, errors.Join(err, countErr)); balance != 0 {
		s.t.Fatalf("seed %d: after %d transfers, the accounts total %d", s.seed, transfers, balance)
	}
	return transfers
}

// renewReader wants the last shared reader still at its moment, and the next to have all that is durable.
func (s *soak) renewReader() {
	if s.reader != nil {
		if transfers := s.auditBooks(); transfers != s.readAt {
			s.t.Fatalf("seed %d: a reader went from %d transfers to %d", s.seed, s.readAt, transfers)
		}
		must(s.t, errors.Join(s.reader.Check(s.t.Context()), s.reader.Close()))
	}
	options := s.ReadOnlyOptions()
	options.Shared = true
	var err error
	s.reader, err = bftree.Open(storeDir(s.root), options)
	must(s.t, err)
	if s.readers, s.readAt = s.readers+1, s.auditBooks(); s.readAt < s.durable {
		s.t.Fatalf("seed %d: a reader has %d transfers, where %d were durable", s.seed, s.readAt, s.durable)
	}
}

// live runs a child for a number of ticks and kills it. It returns what the child, and this process, used at each.
func (s *soak) live(ticks int) (child, parent []resources) {
	options := s.Options(s.root)
	options.CacheSize = 4 << 20
	encoded, err := json.Marshal(childOrders{Dir: storeDir(s.root), Options: options})
	self, selfErr := os.Executable()
	must(s.t, errors.Join(err, selfErr))
	process := exec.CommandContext(s.t.Context(), self)
	var complaints bytes.Buffer
	process.Env, process.Stderr = append(os.Environ(), soakVariable+"="+string(encoded)), &complaints
	output, err := process.StdoutPipe()
	must(s.t, errors.Join(err, process.Start()))
	var report soakReport
	for in := json.NewDecoder(output); len(child) < ticks && in.Decode(&report) == nil; {
		if report.Durable < s.durable {
			s.t.Fatalf("seed %d: %d transfers are left of %d", s.seed, report.Durable, s.durable)
		}
		if s.durable = report.Durable; len(child)%50 == 2 {
			s.renewReader()
		}
		own, err := ownResources()
		must(s.t, err)
		child, parent = append(child, report.resources), append(parent, own)
	}
	time.Sleep(time.Duration(s.Int64N(int64(soakTick))))
	_, _ = process.Process.Kill(), process.Wait()
	if len(child) < ticks {
		s.t.Fatalf("seed %d: the child failed under %s: %s", s.seed, workload.Describe(options), &complaints)
	}
	return child, parent
}

func peak(samples []resources) (most resources) {
	for _, r := range samples {
		most = resources{max(most.Memory, r.Memory), max(most.Descriptors, r.Descriptors), max(most.Disk, r.Disk)}
	}
	return most
}

// wantLevel compares the last third of the samples with the one before.
func wantLevel(t *testing.T, whose string, samples []resources) {
	third := len(samples) / 3
	before, after := peak(samples[third:2*third]), peak(samples[2*third:])
	t.Logf("%s went from %+v to %+v", whose, before, after)
	if after.Memory > before.Memory*6/5 || after.Descriptors > before.Descriptors+4 || after.Disk > before.Disk*6/5 {
		t.Errorf("%s still grows", whose)
	}
}

// TestSoakOfProcesses kills a writing process again and again for the first half of its time, and
// lets one run for the second. Shared readers audit the store throughout.
func TestSoakOfProcesses(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("it reads /proc")
	}
	seed := max(*onlySeed, 1)
	s := &soak{Generator: workload.NewGenerator(seed), seed: seed, t: t, root: t.TempDir()}
	half, kills := max(*soakTime, time.Second)/2, 0
	for began := time.Now(); time.Since(began) < half; kills++ {
		s.live(1 + s.IntN(min(50, int(half/soakTick))))
	}
	child, parent := s.live(int(half / soakTick))
	s.renewReader()
	must(t, s.reader.Close())
	if t.Logf("%d transfers, %d kills, %d readers", s.durable, kills+1, s.readers); *soakTime > 0 {
		wantLevel(t, "the writer", child)
		wantLevel(t, "the readers' process", parent)
	}
}
