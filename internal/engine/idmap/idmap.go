// Package idmap is an array by page id that takes memory only where it is used. It holds
// state of leaves for which mapping.Entry has no room.
package idmap

import (
	"slices"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/mapping"
)

const chunkSize = 512

// Map has a T for every page id. The map is safe for concurrent use, but its user must guard each T,
// as a rule by the leaf's latch. Its zero value is ready.
type Map[T any] struct {
	chunks  atomic.Pointer[[]*[chunkSize]T]
	growing lock.Mutex[lock.Innermost]
	len     atomic.Int64
}

// Peek returns the T of id, or nil if that is known to be zero.
func (m *Map[T]) Peek(id mapping.PageID) *T {
	if chunks := m.chunks.Load(); chunks != nil && int(id/chunkSize) < len(*chunks) {
		if chunk := (*chunks)[id/chunkSize]; chunk != nil {
			return &chunk[id%chunkSize]
		}
	}
	return nil
}

// At returns the T of id.
func (m *Map[T]) At(id mapping.PageID) *T {
	if value := m.Peek(id); value != nil {
		return value
	}
	m.growing.Lock()
	defer m.growing.Unlock()
	var chunks []*[chunkSize]T
	if old := m.chunks.Load(); old != nil {
		chunks = slices.Clone(*old)
	}
	i := int(id / chunkSize)
	chunks = append(chunks, make([]*[chunkSize]T, max(i+1-len(chunks), 0))...)
	if chunks[i] == nil {
		chunks[i] = new([chunkSize]T)
		m.len.Add(chunkSize)
	}
	m.chunks.Store(&chunks)
	return &chunks[i][id%chunkSize]
}

// Len returns the number of Ts that take memory.
func (m *Map[T]) Len() int64 { return m.len.Load() }

// All yields the Ts that take memory.
func (m *Map[T]) All(yield func(*T) bool) {
	chunks := m.chunks.Load()
	if chunks == nil {
		return
	}
	for _, chunk := range *chunks {
		for i := 0; chunk != nil && i < chunkSize; i++ {
			if !yield(&chunk[i]) {
				return
			}
		}
	}
}

// Reset gives the memory back. Nobody uses a T any more.
func (m *Map[T]) Reset() {
	m.chunks.Store(nil)
	m.len.Store(0)
}
