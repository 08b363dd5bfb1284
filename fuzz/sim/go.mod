module github.com/gobftree/go-bftree/fuzz/sim

go 1.26.0

require (
	github.com/anishathalye/porcupine v1.3.1
	github.com/gobftree/go-bftree v0.0.0
)

require (
	github.com/klauspost/compress v1.20.5 // indirect
	github.com/klauspost/cpuid/v2 v2.2.10 // indirect
	github.com/zeebo/xxh3 v1.1.0 // indirect
	golang.org/x/sys v0.50.0 // indirect
)

replace github.com/gobftree/go-bftree => ../..
