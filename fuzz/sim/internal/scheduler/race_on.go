//go:build race

package scheduler

import (
	"runtime"
	"unsafe"
)

// Between raceDisable and raceEnable, the detector sees no synchronization.
func raceDisable() { runtime.RaceDisable() }
func raceEnable()  { runtime.RaceEnable() }

func raceErrors() int { return runtime.RaceErrors() }

var handover int

// After raceAcquire, the detector lets a goroutine read what others wrote before their raceRelease.
func raceRelease() { runtime.RaceReleaseMerge(unsafe.Pointer(&handover)) }
func raceAcquire() { runtime.RaceAcquire(unsafe.Pointer(&handover)) }
