package simdisk

import (
	"maps"
	"math/rand/v2"
	"slices"
)

// PowerCut returns what a power cut now might leave: all that was synced, and any
// subset of the sectors, sizes and names that were not. Each call draws anew.
func (d *Disk) PowerCut() *Disk {
	d.mu.Lock()
	defer d.mu.Unlock()
	image := d.emptyImageLocked()
	survivors := maps.Clone(d.durableFiles)
	survives := drawFate(image.random, len(d.unsynced))
	for _, change := range d.unsynced {
		if survives() {
			change.applyTo(survivors)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(survivors)) {
		image.files[name] = survivors[name].afterPowerCut(image.random)
	}
	image.durableFiles = maps.Clone(image.files)
	return image
}

func (n *inode) afterPowerCut(random *rand.Rand) *inode {
	left := n.durable.clone()
	survives := drawFate(random, len(n.unsynced))
	for _, step := range n.unsynced {
		if survives() {
			left.apply(step)
		}
	}
	left.resize(left.size) // a sector may have arrived without the size that covers it
	return &inode{visible: left, durable: left.clone()}
}

// drawFate returns a function that says, for each of count changes in turn,
// whether it survives. A coin for each would almost never keep or lose a whole
// file, or lose just one sector, and those are the cases that find missing syncs.
func drawFate(random *rand.Rand, count int) func() bool {
	turn, pivot := -1, random.IntN(count+1)
	fates := [...]func() bool{
		func() bool { return true },
		func() bool { return false },
		func() bool { return random.IntN(2) == 0 },
		func() bool { turn++; return turn < pivot },
		func() bool { turn++; return turn >= pivot },
		func() bool { turn++; return turn != pivot },
	}
	return fates[random.IntN(len(fates))]
}

// Kill returns what the death of the process now would leave: an exact copy with
// no lock held, in which unsynced changes are still visible and still unsynced.
func (d *Disk) Kill() *Disk {
	d.mu.Lock()
	defer d.mu.Unlock()
	image := d.emptyImageLocked()
	copies := map[*inode]*inode{nil: nil}
	copyOf := func(node *inode) *inode {
		if _, done := copies[node]; !done {
			copies[node] = &inode{
				visible:  node.visible.clone(),
				durable:  node.durable.clone(),
				unsynced: slices.Clip(node.unsynced),
			}
		}
		return copies[node]
	}
	for name, node := range d.files {
		image.files[name] = copyOf(node)
	}
	for name, node := range d.durableFiles {
		image.durableFiles[name] = copyOf(node)
	}
	for _, change := range d.unsynced {
		image.unsynced = append(image.unsynced, link{change.name, copyOf(change.node)})
	}
	return image
}

// emptyImageLocked returns a disk with the same directories, and with no limit,
// failure or observer.
func (d *Disk) emptyImageLocked() *Disk {
	image := New(d.random.Uint64())
	image.dirs = maps.Clone(d.dirs)
	return image
}
