package compress

import (
	"math"
	"math/bits"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/base/lock"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/record/tagged"
)

const (
	// A dictionary is historySize bytes of samples, and entropy tables from the others. Together
	// they fit in 32 KiB, above which Go rounds an allocation up to 40.
	historySize = 32<<10 - 512
	sampleBytes = 192 << 10
	maxSample   = 4 << 10 // from one value

	// The ratio of compression is measured over each ratioWindow bytes. If it gets worse than
	// the best since the last training by a fifth, the data has changed.
	ratioWindow = 4 << 20
)

// trainer collects samples while there is no dictionary, or after the data has changed.
type trainer struct {
	wake        sched.Signal
	sampling    atomic.Bool
	raw, packed atomic.Int64 // in this window

	mu struct {
		lock.Mutex[lock.Innermost]
		samples
		bestRatio float64
		windows   uint // that have ended since the codec was made
	}
	training lock.Mutex[lock.Training]
}

func (t *trainer) init(enabled bool) {
	t.wake, t.mu.bestRatio = sched.NewSignal(), math.Inf(1)
	t.sampling.Store(enabled)
}

// observe takes account of a value that has been compressed to a size, with or without a dictionary.
func (t *trainer) observe(value []byte, size int, hasDictionary bool) {
	if t.sampling.Load() {
		t.sample(value)
		return
	}
	t.packed.Add(int64(size))
	if t.raw.Add(int64(len(value))) < ratioWindow {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.raw.Load() >= ratioWindow {
		ratio := float64(t.packed.Swap(0)) / float64(t.raw.Swap(0))
		t.mu.bestRatio = min(t.mu.bestRatio, ratio)
		t.mu.windows++
		// Without a dictionary, training is tried again after 1, 2, 4, 8... windows.
		retry := !hasDictionary && bits.OnesCount(t.mu.windows) == 1
		t.sampling.Store(retry || ratio > t.mu.bestRatio*1.2)
	}
}

// sample keeps a part of a value, and reports whether more samples are wanted.
func (t *trainer) sample(value []byte) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.mu.size < sampleBytes {
		t.mu.add(value)
	}
	if t.mu.size >= sampleBytes {
		t.wake.Notify()
	}
	return t.mu.size < sampleBytes
}

// Sample offers a worthwhile value for the next Train, and reports whether more are wanted.
func (c *Codec) Sample(value []byte) bool { return c.trainer.sample(value) }

// HasDictionary reports whether the codec has one.
func (c *Codec) HasDictionary() bool { return c.current().id != 0 }

// Ready is notified when there are enough samples for Train.
func (c *Codec) Ready() sched.Signal { return c.trainer.wake }

// Pause keeps Train from adding a dictionary until resume is called.
func (c *Codec) Pause() (resume func()) {
	c.trainer.training.Lock()
	return c.trainer.training.Unlock
}

// Train makes a dictionary of the samples. If that beats the present one by a tenth, on samples
// that it was not made from, Train has save store it, and then compresses with it.
func (c *Codec) Train(save func(tagged.DictionaryID, []byte) error) error {
	defer c.Pause()()
	samples, present := c.trainer.takeSamples(), c.current()
	if len(samples.starts) < leastSamples || present.id == math.MaxUint8 {
		return nil
	}
	content, test := samples.bestDictionary(present.id + 1)
	if content == nil || newDictionary(present.id+1, content).measure(test) > present.measure(test)*9/10 {
		return nil
	}
	if err := save(present.id+1, content); err != nil {
		return err
	}
	c.Add(content)
	return nil
}

const leastSamples = 32

// takeSamples ends the sampling, and starts to measure the ratio afresh.
func (t *trainer) takeSamples() samples {
	t.mu.Lock()
	defer t.mu.Unlock()
	taken := t.mu.samples
	t.mu.samples, t.mu.bestRatio = samples{}, math.Inf(1)
	t.sampling.Store(false)
	return taken
}

// measure returns the bytes to which the dictionary compresses samples.
func (d *dictionary) measure(samples [][]byte) (size int) {
	var b Buffers
	for _, sample := range samples {
		payload := d.compress(sample, &b)
		if payload == nil {
			return math.MaxInt32 / 10
		}
		size += len(payload)
	}
	return size
}
