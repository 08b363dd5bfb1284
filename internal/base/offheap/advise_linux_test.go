//go:build !race && !bftree_yield

package offheap

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"unsafe"
)

// wantsHugePages reports whether the kernel has been asked for huge pages at b.
func wantsHugePages(t *testing.T, b *byte) bool {
	t.Helper()
	maps, err := os.ReadFile("/proc/self/smaps")
	if err != nil {
		t.Skip(err)
	}
	address, inside := uintptr(unsafe.Pointer(b)), false
	for line := range strings.Lines(string(maps)) {
		var start, end uintptr
		if _, err := fmt.Sscanf(line, "%x-%x ", &start, &end); err == nil {
			inside = start <= address && address < end
		} else if flags := strings.Fields(line); inside && flags[0] == "VmFlags:" {
			if !slices.Contains(flags, "hg") && !slices.Contains(flags, "nh") {
				break
			}
			return slices.Contains(flags, "hg")
		}
	}
	t.Skip("the kernel takes no advice on huge pages")
	return false
}

func TestOnlyTheStartOfARegionHasSmallPages(t *testing.T) {
	region, err := Alloc(3 * hugePageSize)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = region.Free() }()
	first := &region.Bytes[0]
	if wantsHugePages(t, first) || !wantsHugePages(t, &region.Bytes[hugePageSize]) {
		t.Error("want small pages at the start, and huge ones after it")
	}
	*first = 7
	if region.UseHugePages(); !wantsHugePages(t, first) || *first != 7 {
		t.Errorf("UseHugePages left small pages, or changed 7 to %d", *first)
	}
	if region.Discard(); *first != 0 {
		t.Error("Discard kept the memory")
	}
}
