package workload

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/gobftree/go-bftree/internal/testkit/model"
)

func fixedClock() time.Time { return time.Unix(1e9, 0) }

func TestTheSeedFixesEveryDraw(t *testing.T) {
	draw := func(seed uint64, root string) (writes []Write, options []string) {
		g, contents := NewGenerator(seed), model.Contents{}
		g.Now = fixedClock
		for range 20 {
			own := contents[model.Own]
			for _, w := range []Write{g.Write(own), g.Expiring(own), g.Transaction(contents, 10)} {
				contents.Apply(w.Made()...)
				writes = append(writes, w)
			}
			options = append(options, Describe(g.Options(root)))
		}
		return writes, options
	}
	for seed := range uint64(10) {
		writes, options := draw(seed, "one root")
		writesAgain, optionsAgain := draw(seed, "another root")
		if !reflect.DeepEqual(writes, writesAgain) || !reflect.DeepEqual(options, optionsAgain) {
			t.Errorf("seed %d gave two different runs", seed)
		}
		if strings.Contains(fmt.Sprint(options), "\n") {
			t.Errorf("seed %d: a description has more than one line", seed)
		}
	}
}

func TestLimitKeys(t *testing.T) {
	const count, hot = 50, 3
	for seed := range uint64(10) {
		g := NewGenerator(seed)
		g.Now = fixedClock
		g.LimitKeys(count, hot)
		contents, draws, total := model.Contents{}, map[string]int{}, 0
		for _, client := range []*Generator{g, g.Fork(seed + 100)} {
			for range 50 {
				edits := append(client.Transaction(contents, 20).Edits, client.Expiring(contents[model.Own]).Edits...)
				contents.Apply(edits...)
				for _, e := range edits {
					if e.Span == nil {
						draws[string(e.Key)]++
						total++
					}
				}
			}
		}
		hotKeys := 0
		for _, n := range draws {
			if n > total/10 {
				hotKeys++
			}
		}
		if len(draws) != count || hotKeys != hot {
			t.Errorf("seed %d drew %d keys, of which %d were hot; want %d and %d", seed, len(draws), hotKeys, count, hot)
		}
	}
}
