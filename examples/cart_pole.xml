<!-- The cart and its pole as rigid bodies, with damping, and a motor that is 10% weak. -->
<mujoco model="cart_pole">
  <option timestep="0.002" integrator="implicitfast"/>
  <worldbody>
    <body name="cart">
      <joint name="cart" type="slide" axis="1 0 0" damping="0.3" frictionloss="0.1"/>
      <geom type="box" size="0.1 0.05 0.04" mass="1.15"/>
      <body name="pole">
        <joint name="pole" axis="0 -1 0" damping="0.005"/>
        <geom type="capsule" fromto="0 0 0 0 0 -0.55" size="0.008" mass="0.05"/>
        <geom type="sphere" pos="0 0 -0.55" size="0.03" mass="0.15"/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <motor name="force" joint="cart" gear="0.9"/>
  </actuator>
</mujoco>
