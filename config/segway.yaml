# The paper's Segway. The filter starts from the estimates in the robot's class; the simulator's are the truth.
/**:
  ros__parameters:
    robot: segway
    rate: 500.0
    input_min: [-1.0]
    input_max: [1.0]
    decay: 10.0
    fallback_command: [0.0]
    episodes: 5
    episode_seconds: 3.0
    simulator:
      parameters:
        m_b: 51.0993081
        m_w: 2.40285994
        J_w: 0.0587607726
        a_2: -0.0262878375
        c_2: 0.168920195
        B_2: 2.69109501
        R: 0.0763837672
        K: 0.120480362
        r: 0.222933943
        g: 9.70960195
        f_d: 0.0821860118
        f_v: 0.00278607935
        V_nom: 49.9833464
