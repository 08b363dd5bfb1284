// Command worker runs the seeds that the simulator sends it, one at a time. It reads a report.Request
// and writes a report.Result for each, as JSON. The simulator builds it with the flags that it needs.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"time"

	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
	"github.com/gobftree/go-bftree/fuzz/sim/internal/world"
	"github.com/gobftree/go-bftree/internal/base/sched"
)

// patience ends a run that loops with no switch point, which counting steps cannot detect.
const patience = 5 * time.Minute

func main() {
	if err := serve(); err != nil {
		fmt.Fprintln(os.Stderr, "worker:", err)
		os.Exit(1)
	}
}

func serve() error {
	if !sched.Checked {
		return errors.New("it was built without the tag bftree_yield; run the command in fuzz/sim instead")
	}
	runtime.GOMAXPROCS(1)       // Only one goroutine runs anyway, and there is a worker for each core.
	signal.Ignore(os.Interrupt) // The simulator ends its workers itself.
	debug.SetGCPercent(400)
	debug.SetTraceback("all")
	requests, results := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	for {
		var request report.Request
		if err := requests.Decode(&request); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		watchdog := time.AfterFunc(patience, func() { panic("the run has not ended after " + patience.String()) })
		result := world.Run(request)
		watchdog.Stop()
		if err := results.Encode(result); err != nil || result.Aborted {
			return err
		}
	}
}
