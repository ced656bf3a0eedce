// Package facade is what the public packages headend and decoder share: the
// hooks by which the commands reach more than is exported, and the ending of
// calls at Close.
package facade

import "context"

type hookKey[T any] struct{}

// WithHook returns a context whose call shows hook each *T that it builds, before
// it uses it. Hooks travel in the context, as those of net/http/httptrace do, so
// that what only the commands need is not promised to every program.
func WithHook[T any](ctx context.Context, hook func(*T)) context.Context {
	return context.WithValue(ctx, hookKey[T]{}, func(value *T) {
		Show(ctx, value) // earlier hooks first
		hook(value)
	})
}

// Show passes value to the hooks that ctx has for its type.
func Show[T any](ctx context.Context, value *T) {
	if hook, ok := ctx.Value(hookKey[T]{}).(func(*T)); ok {
		hook(value)
	}
}
