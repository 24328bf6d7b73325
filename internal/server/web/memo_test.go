package web

import (
	"errors"
	"testing"
	"time"
)

func TestVisitsReadLargeFilesInTurn(t *testing.T) {
	m, loads := newMemo[int, int](8, time.Now), 0
	for _, want := range []int{2, 4, 5, 5} {
		left, have := visitBudget, 0
		for key := range 5 {
			if _, err := m.get(key, func() (int, error) {
				err := left.spend(int64(visitBudget) * 2 / 3)
				loads += one(err == nil)
				return key, err
			}); !errors.Is(err, errLater) {
				have++
			}
		}
		if have != want || loads != want {
			t.Fatalf("a visit has %d files after %d loads, want %d", have, loads, want)
		}
	}
}

func TestSize(t *testing.T) {
	for bytes, want := range map[int64]string{0: "0\u00a0B", 999: "999\u00a0B", 1000: "1\u00a0kB", 150_329: "150\u00a0kB", 999_500: "1\u00a0MB", 6_754_000: "6.75\u00a0MB"} {
		if got := size(bytes); got != want {
			t.Errorf("%d bytes read %q, want %q", bytes, got, want)
		}
	}
}
