package simdisk

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/vfs"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

// sectorsOf returns a sector for each letter, filled with it.
func sectorsOf(letters string) (data []byte) {
	for _, letter := range []byte(letters) {
		data = append(data, bytes.Repeat([]byte{letter}, SectorSize)...)
	}
	return data
}

func write(t *testing.T, f vfs.File, letters string, sector int64) {
	t.Helper()
	_, err := f.WriteAt(sectorsOf(letters), sector*SectorSize)
	must(t, err)
}

// durableFile returns a disk whose file "f" is synced, name and all.
func durableFile(t *testing.T, letters string) (*Disk, vfs.File) {
	t.Helper()
	disk := New(1)
	f, err := disk.Open("f", vfs.Create)
	must(t, err)
	write(t, f, letters, 0)
	must(t, errors.Join(f.Sync(), disk.SyncDir("/")))
	return disk, f
}

// lettersOf reverses sectorsOf for the file "f", with a dot for zeros.
func lettersOf(t *testing.T, disk *Disk) string {
	t.Helper()
	f, err := disk.Open("f", vfs.ReadOnly)
	if errors.Is(err, fs.ErrNotExist) {
		return "missing"
	}
	data, err := io.ReadAll(io.NewSectionReader(f, 0, 1<<20))
	must(t, err)
	var letters []byte
	for piece := range slices.Chunk(data, SectorSize) {
		if !bytes.Equal(piece, sectorsOf(string(piece[:1]))) {
			t.Fatalf("a sector is torn: %q", piece)
		}
		letters = append(letters, max(piece[0], '.'))
	}
	return string(letters)
}

func wantOutcomes(t *testing.T, disk *Disk, want ...string) {
	t.Helper()
	seen := map[string]bool{}
	for range 2000 {
		seen[lettersOf(t, disk.PowerCut())] = true
	}
	slices.Sort(want)
	if got := slices.Sorted(maps.Keys(seen)); !slices.Equal(got, want) {
		t.Fatalf("power cuts left %q, want %q", got, want)
	}
}

func TestPowerCutTearsAndReordersOnlyUnsyncedWrites(t *testing.T) {
	disk, f := durableFile(t, "aaa")
	write(t, f, "bb", 0)
	write(t, f, "c", 0)
	wantOutcomes(t, disk, "aaa", "aba", "baa", "bba", "caa", "cba")
	must(t, f.Sync())
	wantOutcomes(t, disk, "cba")
}

func TestPowerCutKeepsSizeAndDataApart(t *testing.T) {
	disk, f := durableFile(t, "a")
	write(t, f, "bc", 1)
	wantOutcomes(t, disk, "a", "a.", "ab", "a..", "ab.", "a.c", "abc")

	disk, f = durableFile(t, "ab")
	must(t, f.Truncate(0))
	write(t, f, "c", 0)
	wantOutcomes(t, disk, "ab", "cb", "", ".", "c")
}

func TestNamesNeedADirectorySync(t *testing.T) {
	disk, _ := durableFile(t, "a")
	must(t, disk.Remove("f"))
	f, err := disk.Open("f", vfs.Create)
	must(t, err)
	write(t, f, "b", 0)
	must(t, errors.Join(f.Sync(), disk.MkdirAll("other"), disk.SyncDir("other")))
	wantOutcomes(t, disk, "a", "missing", "b")
	must(t, disk.SyncDir("/"))
	wantOutcomes(t, disk, "b")
}

func TestKillKeepsWritesUnsyncedAndDropsLocks(t *testing.T) {
	disk, f := durableFile(t, "a")
	must(t, f.Lock())
	other, err := disk.Open("f", vfs.ReadOnly)
	must(t, err)
	wantError(t, other.Lock(), fault.ErrLocked)
	write(t, f, "b", 0)
	image := disk.Kill()
	write(t, f, "c", 0)
	other, err = image.Open(image.Root()+"/f", vfs.ReadOnly)
	must(t, err)
	must(t, errors.Join(other.Lock(), other.Close()))
	if got := lettersOf(t, image); got != "b" {
		t.Fatalf("the image shows %q, want b", got)
	}
	wantOutcomes(t, image, "a", "b")
}

func TestFailedSyncLosesDataThatReadsStillShow(t *testing.T) {
	disk, f := durableFile(t, "a")
	for range 100 {
		write(t, f, "b", 0)
		disk.Fail(1, Once)
		wantError(t, f.Sync(), ErrInjected)
		must(t, f.Sync())
		if lettersOf(t, disk) == "b" && lettersOf(t, disk.PowerCut()) == "a" {
			return
		}
		write(t, f, "a", 0)
		must(t, f.Sync())
	}
	t.Fatal("no failed sync lost its data")
}

func TestOutageLastsUntilHealed(t *testing.T) {
	disk, f := durableFile(t, "a")
	disk.Fail(2, UntilHealed)
	must(t, f.Sync())
	written, err := f.WriteAt(sectorsOf("bb"), 0)
	wantError(t, err, ErrInjected)
	wantError(t, f.Truncate(0), ErrInjected)
	if first, _ := disk.Heal(); first != (Call{OpWrite, "/f"}) || written >= 2*SectorSize {
		t.Fatalf("%v failed first, and %d bytes were written", first, written)
	}
	must(t, f.Truncate(0))
}

func TestFullDiskWritesShort(t *testing.T) {
	disk, f := durableFile(t, "a")
	disk.SetCapacity(2 * SectorSize)
	_, err := f.WriteAt(sectorsOf("bcd"), 0)
	wantError(t, err, syscall.ENOSPC)
	want := Counts{Calls: 6, Mutations: 5, Writes: 2, BytesWritten: 3 * SectorSize, OpenHandles: 1}
	if got := disk.Counts(); got != want {
		t.Fatalf("counted %+v, want %+v", got, want)
	}
	must(t, f.Truncate(0))
	write(t, f, "ef", 7)
}

func TestMisuseIsRefused(t *testing.T) {
	disk, f := durableFile(t, "a")
	pages, err := disk.OpenPages("f", vfs.ReadOnly, vfs.PageOptions{})
	must(t, err)
	_, err = pages.ReadAt(make([]byte, SectorSize), 0)
	wantError(t, err, errMisaligned)
	wantError(t, pages.Truncate(0), fs.ErrPermission)
	must(t, f.Close())
	wantError(t, f.Sync(), fs.ErrClosed)
	_, err = disk.Open("nowhere/f", vfs.Create)
	wantError(t, err, fs.ErrNotExist)
	if err := disk.MkdirAll("f/g"); err == nil || !strings.Contains(err.Error(), "not a directory") {
		t.Fatalf("a directory under a file gave %v", err)
	}
}

func TestFileBehavesLikeASlice(t *testing.T) {
	const seed = 1
	random := rand.New(rand.NewPCG(seed, 0))
	disk, f := durableFile(t, "")
	var want []byte
	for step := range 2000 {
		at, data := random.IntN(3000), bytes.Repeat([]byte{byte(step)}, 1+random.IntN(1200))
		want = append(want, make([]byte, max(0, at+len(data)-len(want)))...)
		if step%4 == 0 {
			want = want[:at]
			must(t, f.Truncate(int64(at)))
		} else {
			copy(want[at:], data)
			_, err := f.WriteAt(data, int64(at))
			must(t, err)
		}
		must(t, f.Sync())
		saved, err := disk.PowerCut().Open("f", vfs.ReadOnly)
		must(t, err)
		for _, view := range []vfs.File{f, saved} {
			if got, _ := io.ReadAll(io.NewSectionReader(view, 0, 1<<20)); !bytes.Equal(got, want) {
				t.Fatalf("seed %d, step %d: the file differs from the slice", seed, step)
			}
		}
	}
}
