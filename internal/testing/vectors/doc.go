// Package vectors has the test that holds docs/spec/vectors.json to the code. The
// file is for authors of other clients, and docs/spec/client.md explains it.
//
// To add a vector, write its inputs here and run
//
//	go test ./internal/testing/vectors -rewrite
//
// A change to a vector that is already in the file is a change to a wire format.
package vectors
