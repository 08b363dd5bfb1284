//go:build unix && !linux && !race && !bftree_yield

package offheap

import "golang.org/x/sys/unix"

const mapFlags = unix.MAP_PRIVATE | unix.MAP_ANON

func adviseHugePages([]byte) {}

func adviseSmallPages([]byte) {}
