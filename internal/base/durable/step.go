package durable

import "context"

// A Hook runs in place of a step, and may call its effect.
type Hook func(name string, effect func() error) error

type hookKey struct{}

// WithHook returns a context under which hook runs each Step. Tests use it to
// fail one step after another. It must be safe for concurrent use.
func WithHook(ctx context.Context, hook Hook) context.Context {
	return context.WithValue(ctx, hookKey{}, hook)
}

// Step runs one change to storage. After an error the change may or may not
// have been made, and the caller must be right in both cases.
func Step(ctx context.Context, name string, effect func() error) error {
	if hook, ok := ctx.Value(hookKey{}).(Hook); ok {
		return hook(name, effect)
	}
	return effect()
}
