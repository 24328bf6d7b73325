package drill

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/limelite-pki/limelite/internal/base/durable"
)

// ErrInjected is the error of a step that EachStep fails.
var ErrInjected = errors.New("injected fault")

// EachStep calls round with a context that fails its first storage step, then
// with one that fails its second, and so on until none is left. It does so with
// the error before the step's effect, and after it. The steps must be those named.
func EachStep(t *testing.T, want string, start func(*testing.T) (round func(context.Context))) {
	t.Parallel()
	for name, after := range map[string]bool{"before": false, "after": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			round, failed := start(t), map[string]int{}
			for n, reached := 1, true; reached; n++ {
				var mu sync.Mutex
				steps := 0
				round(durable.WithHook(t.Context(), func(name string, effect func() error) error {
					mu.Lock()
					defer mu.Unlock()
					if steps++; steps != n {
						return effect()
					}
					t.Logf("failing step %d: %s", n, name)
					if failed[name]++; after {
						return errors.Join(effect(), ErrInjected)
					}
					return ErrInjected
				}))
				reached = steps >= n
			}
			if got := strings.Join(slices.Sorted(maps.Keys(failed)), ", "); got != want {
				t.Errorf("failed the steps %s, want %s", got, want)
			}
		})
	}
}
