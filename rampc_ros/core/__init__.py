"""What every other part needs: errors, arrays, files, the cache and the compiler."""
