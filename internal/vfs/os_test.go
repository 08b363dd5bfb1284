package vfs

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
)

const osChildVariable = "VFS_TEST_CHILD"

// osChildArgument is not empty in a process started by osRunChild.
func osChildArgument() string { return os.Getenv(osChildVariable) }

// osRunChild runs the calling test again in a process of its own.
func osRunChild(t *testing.T, argument string) {
	t.Helper()
	pattern := "^" + strings.ReplaceAll(t.Name(), "/", "$/^") + "$"
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.timeout=1m", "-test.run="+pattern)
	child.Env = append(os.Environ(), osChildVariable+"="+argument, "GORACE=atexit_sleep_ms=0")
	output, err := child.CombinedOutput()
	switch {
	case child.ProcessState == nil: // as under an emulator
		t.Skipf("cannot start a child: %v", err)
	case err == nil && strings.Contains(string(output), "--- SKIP: "+t.Name()):
		t.Skipf("child:\n%s", output)
	case err != nil || !strings.Contains(string(output), "--- PASS: "+t.Name()):
		t.Fatalf("child: %v\n%s", err, output)
	}
}

func osMust(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func osWant(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func osWantMode(t *testing.T, path string, want fs.FileMode) {
	t.Helper()
	info, err := os.Stat(path)
	osMust(t, err)
	if got := info.Mode().Perm(); got != want && runtime.GOOS != "windows" {
		t.Errorf("%s has mode %v, want %v", path, got, want)
	}
}

func osWantSize(t *testing.T, file File, want int64) {
	t.Helper()
	if size, err := file.Size(); size != want || err != nil {
		t.Fatalf("size is %d, %v; want %d", size, err, want)
	}
}

func TestOSFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	for _, mode := range []Mode{ReadOnly, ReadWrite} {
		_, err := OS.Open(path, mode)
		osWant(t, err, fs.ErrNotExist)
	}
	file, err := OS.Open(path, Create)
	osMust(t, err)
	_, err = file.WriteAt([]byte("abcdef"), 2)
	osMust(t, errors.Join(err, file.Truncate(5), file.Sync(), file.Close()))
	osWantMode(t, path, 0o600)

	for _, mode := range []Mode{Create, ReadWrite, ReadOnly} {
		file, err := OS.Open(path, mode)
		osMust(t, err)
		osWantSize(t, file, 5)
		buffer := make([]byte, 8)
		n, err := file.ReadAt(buffer, 1)
		if osWant(t, err, io.EOF); string(buffer[:n]) != "\x00abc" {
			t.Errorf("mode %d: read %q", mode, buffer[:n])
		}
		if _, err := file.WriteAt([]byte("a"), 2); (err != nil) != (mode == ReadOnly) {
			t.Errorf("mode %d: a write gave %v", mode, err)
		}
		osMust(t, file.Close())
	}
}

func TestOSDirectories(t *testing.T) {
	root := t.TempDir()
	dir := filepath.Join(root, "a", "b")
	_, err := OS.List(dir)
	osWant(t, err, fs.ErrNotExist)
	osWant(t, OS.SyncDir(dir), fs.ErrNotExist)
	osMust(t, errors.Join(OS.MkdirAll(dir+"/"), OS.MkdirAll(dir)))
	osWantMode(t, dir, 0o700)
	osWantMode(t, filepath.Dir(dir), 0o700)

	for _, name := range []string{"z", "gone", "m"} {
		osMust(t, os.WriteFile(filepath.Join(dir, name), nil, 0o600))
	}
	osMust(t, errors.Join(OS.Remove(filepath.Join(dir, "gone")), OS.SyncDir(dir)))
	osWant(t, OS.Remove(filepath.Join(dir, "gone")), fs.ErrNotExist)
	if names, err := OS.List(dir); err != nil || !slices.Equal(names, []string{"m", "z"}) {
		t.Errorf("listed %q, %v", names, err)
	}
	for _, blocked := range []string{"m", "m/below"} {
		if OS.MkdirAll(filepath.Join(dir, blocked)) == nil {
			t.Errorf("made %s, where a file is in the way", blocked)
		}
	}
}

// openLocked opens a file and locks it.
func openLocked(files FS, path string, mode Mode) (File, error) {
	file, err := files.Open(path, mode)
	if err != nil {
		return nil, err
	}
	if err := file.Lock(); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

func osWantLocked(t *testing.T, path, holder string) {
	t.Helper()
	_, err := openLocked(OS, path, ReadOnly)
	if osWant(t, err, fault.ErrLocked); !strings.Contains(err.Error(), holder+" has locked "+path) {
		t.Fatalf("%q does not name %s and %s", err, holder, path)
	}
}

func TestOSLock(t *testing.T) {
	if path := osChildArgument(); path != "" {
		osWantLocked(t, path, "another process")
		return
	}
	path := filepath.Join(t.TempDir(), "file")
	osMust(t, errors.Join(os.WriteFile(path, nil, 0o600), os.Link(path, path+".link")))
	for range 2 {
		lock, err := openLocked(OS, path, ReadWrite)
		osMust(t, err)
		osWantLocked(t, path, "this process")
		osWantLocked(t, path+".link", "this process")
		osMust(t, errors.Join(os.WriteFile(path, []byte("unhindered"), 0o600), lock.Close()))
	}

	osMust(t, os.Chmod(path, 0o400))
	lock, err := openLocked(OS, path, ReadOnly)
	osMust(t, err)
	defer func() { osMust(t, lock.Close()) }()
	osWantLocked(t, path, "this process") // closing this attempt's file must not unlock
	osRunChild(t, path)
}
