package bftree_test

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/gobftree/go-bftree/bftree"
)

// dieOnRing has the kernel kill this process if it asks for a ring, as Android does.
func dieOnRing(t *testing.T) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: unix.SYS_IO_URING_SETUP, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_KILL_PROCESS},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW},
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		t.Skipf("no seccomp: %v", err)
	}
	if _, _, errno := unix.Syscall(unix.SYS_SECCOMP,
		unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_TSYNC, uintptr(unsafe.Pointer(&program))); errno != 0 {
		t.Skipf("no seccomp: %v", errno)
	}
}

func TestIOSyscallNeverAsksForARingInOwnProcess(t *testing.T) {
	if !inOwnProcess(t) {
		return
	}
	dieOnRing(t)
	for _, opts := range []bftree.Options{{FastDir: t.TempDir(), FastSize: 1 << 20}, {InMemory: true}} {
		opts.IO = bftree.IOSyscall
		s, backup := openSubject(t, t.TempDir(), opts), t.TempDir()
		s.load(1000, 100)
		require(t, s.Backup(t.Context(), backup))
		verifyRecords(t, s.want, openSubject(t, backup, bftree.Options{IO: bftree.IOSyscall, ReadOnly: true}))
	}
}

// NFS locks only a descriptor that may write, and SMB bars I/O through any other.
func TestALockedFileHasOneDescriptor(t *testing.T) {
	parent, err := filepath.EvalSymlinks(t.TempDir())
	require(t, err)
	openSubject(t, filepath.Join(parent, "store"), bftree.Options{FastDir: filepath.Join(parent, "fast"), FastSize: 1 << 20})
	descriptors, err := os.ReadDir("/proc/self/fd")
	require(t, err)
	for _, name := range []string{"store/" + storeFile, "fast/bftree.fast"} {
		var found []string
		for _, descriptor := range descriptors {
			link := "/proc/self/fd/" + descriptor.Name()
			if target, _ := os.Readlink(link); target == filepath.Join(parent, name) {
				info, err := os.Lstat(link) // Its mode is that of the descriptor.
				require(t, err)
				found = append(found, fmt.Sprint(info.Mode().Perm()))
			}
		}
		if len(found) != 1 || !strings.HasPrefix(found[0], "-rw") {
			t.Errorf("the descriptors of %s are %v, want one that reads and writes", name, found)
		}
	}
}
