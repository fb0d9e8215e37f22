"""Your own optax loop over `jb.price`, on invented quotes."""

import jax
import jax.numpy as jnp
import optax

import jaxbarrier as jb

options, quotes = jb.OneTouch(1, upper=[110, 120, 130]), jnp.array([0.67, 0.42, 0.25])


@jax.jit
@jax.value_and_grad
def loss(log_vol):
    return jnp.sum((jb.price(options, jb.Market(spot=100, vol=jnp.exp(log_vol))) - quotes) ** 2)


optimizer, log_vol = optax.adam(0.05), jnp.log(0.1)
state = optimizer.init(log_vol)
for _ in range(200):
    error, gradient = loss(log_vol)
    update, state = optimizer.update(gradient, state)
    log_vol = optax.apply_updates(log_vol, update)
print(f"volatility {jnp.exp(log_vol):.4f}, squared error {error:.1e}")
