//go:build bftree_yield

package yield

import (
	"math/rand/v2"
	"runtime"
	"time"
)

// Point often yields, and now and then sleeps.
func Point() {
	switch draw := rand.Uint32N(512); {
	case draw == 0:
		time.Sleep(50 * time.Microsecond)
	case draw < 128:
		runtime.Gosched()
	}
}
