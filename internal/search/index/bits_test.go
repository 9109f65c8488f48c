package index

import (
	"math/rand/v2"
	"testing"
)

func TestRiceCodesComeBack(t *testing.T) {
	type number struct {
		n uint32
		k int
	}
	random := rand.New(rand.NewPCG(1, 0))
	for range 200 {
		var w riceWriter
		numbers := make([]number, random.IntN(50))
		for i := range numbers {
			k := random.IntN(26)
			numbers[i] = number{random.Uint32N(uint32(1+random.IntN(127)) << k), k}
			w.write(numbers[i].n, k)
		}
		r := riceReader{data: w.finish()}
		for _, want := range numbers {
			if got, ok := r.read(want.k); !ok || got != uint64(want.n) {
				t.Fatalf("read %d, %v; want %+v", got, ok, want)
			}
		}
		if got, ok := r.read(0); ok {
			t.Fatalf("read %d past the end", got)
		}
	}
}
