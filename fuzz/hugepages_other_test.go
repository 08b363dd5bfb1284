//go:build !linux

package fuzz

func avoidHugePages() {}
