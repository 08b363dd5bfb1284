//go:build !race

package scheduler

func raceDisable()    {}
func raceEnable()     {}
func raceErrors() int { return 0 }
func raceRelease()    {}
func raceAcquire()    {}
