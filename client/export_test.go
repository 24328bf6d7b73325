package client

import "context"

// VerifyLatest is the part of Update that ends with a verified bundle. Like a
// new process, it knows only what the database holds. It returns how many signed.
func VerifyLatest(ctx context.Context, dir string, opts Options) (int, error) {
	held, _, err := load(dir)
	if err != nil {
		return 0, err
	}
	u, err := newUpdater(held, opts)
	if err != nil {
		return 0, err
	}
	signers, err := u.verifyLatest(ctx)
	return len(signers), err
}
